rule tolerance_design:
    input:
        "stages/discovery.json",
    output:
        "stages/tolerance.json",
    params:
        pipeline.settings("tolerance_design"),
    log:
        "logs/tolerance_design.log",
    localrule: not pipeline.study.tolerance.centre
    threads: pipeline.threads() if pipeline.study.tolerance.centre else 1
    resources:
        **pipeline.resources("tolerance"),
    shell:
        "{pipeline.job} tolerance_design --workers {pipeline.workers} >{log} 2>&1"


rule evaluate_tolerance:
    input:
        "stages/tolerance.json",
    output:
        "stages/tolerance-batch-{batch}.json",
    params:
        pipeline.settings("evaluate_tolerance"),
    log:
        "logs/evaluate_tolerance-{batch}.log",
    threads: pipeline.threads(batch=True)
    resources:
        **pipeline.resources("tolerance", batch=True),
    shell:
        "{pipeline.job} evaluate_tolerance "
        "--stage tolerance --batch {wildcards.batch} --workers {pipeline.batch_workers} >{log} 2>&1"


rule tolerance_draws:
    input:
        "stages/tolerance.json",
        pipeline.batches("tolerance"),
    output:
        "stages/draws.json",
    params:
        pipeline.settings("tolerance_draws"),
    log:
        "logs/tolerance_draws.log",
    threads: pipeline.threads()
    resources:
        **pipeline.resources("tolerance"),
    shell:
        "{pipeline.job} tolerance_draws --workers {pipeline.workers} >{log} 2>&1"
