from emuopt.study.module import Module

whole = Module(config)


rule study:
    input:
        whole.inputs,
    output:
        whole.outputs,
    params:
        command=whole.command,
        settings=lambda wildcards: whole.settings,  # a function, so that its braces stay as they are
    threads: whole.threads
    shell:
        "{params.command} {params.settings:q} {output[0]:q} {threads}"
