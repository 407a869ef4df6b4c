# A rule for each stage that the study's job declares, in emuopt/jobs/.
for stage in pipeline.generated:
    batch = "-{batch}" if stage.batched else ""

    rule:
        name:
            stage.name
        input:
            pipeline.inputs(stage.name),
        output:
            pipeline.outputs(stage.name),
        params:
            pipeline.settings(stage.name),
        log:
            "logs/" + stage.name + batch + ".log",
        localrule: pipeline.is_local(stage)
        threads: pipeline.threads(stage)
        resources:
            **pipeline.resources(stage),
        shell:
            "{pipeline.job} {rule} {wildcards} {pipeline.options} >{log} 2>&1"
