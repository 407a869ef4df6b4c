rule calibrate:
    input:
        "stages/design.json",
        pipeline.batches("design"),
    output:
        "stages/calibration.json",
    params:
        pipeline.settings("calibrate"),
    log:
        "logs/calibrate.log",
    threads: pipeline.threads()
    resources:
        **pipeline.resources("calibration"),
    shell:
        "{pipeline.job} calibrate --workers {pipeline.workers} >{log} 2>&1"


rule posterior:
    input:
        "stages/calibration.json",
    output:
        "stages/posterior.json",
        "posterior.nc",
    params:
        pipeline.settings("posterior"),
    log:
        "logs/posterior.log",
    resources:
        **pipeline.resources(),
    shell:
        "{pipeline.job} posterior >{log} 2>&1"
