from emuopt.launch.module import Module

whole = Module(config, workflow)


rule study:
    input:
        whole.inputs,
    output:
        whole.outputs,
        [update(name) for name in whole.updated],
    params:
        command=whole.command,
        folder=str(whole.folder),
        settings=lambda wildcards: whole.settings,  # a function, so that its braces stay as they are
    threads: whole.threads
    shell:
        "{params.command} {params.settings:q} {params.folder:q} {output[0]:q} {threads} {input:q}"
