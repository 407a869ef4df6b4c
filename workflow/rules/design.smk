rule design:
    output:
        "stages/design.json",
        # Snakemake keeps its record of each rule's settings there. If that folder is lost it
        # would miss a change, so the loss of this file makes the study replay its ledger.
        touch(".snakemake/tracked"),
    params:
        pipeline.settings("design"),
    log:
        "logs/design.log",
    localrule: True
    shell:
        "{pipeline.job} design >{log} 2>&1"


rule evaluate_start:
    input:
        "stages/design.json",
    output:
        "stages/start.json",
    params:
        pipeline.settings("evaluate_start"),
    log:
        "logs/evaluate_start.log",
    threads: pipeline.threads()
    resources:
        **pipeline.resources("design"),
    shell:
        "{pipeline.job} evaluate_start --workers {pipeline.workers} >{log} 2>&1"


rule evaluate_design:
    input:
        "stages/design.json",
        ["stages/start.json"] if pipeline.study.start else [],
    output:
        "stages/design-batch-{batch}.json",
    params:
        pipeline.settings("evaluate_design"),
    log:
        "logs/evaluate_design-{batch}.log",
    threads: pipeline.threads(batch=True)
    resources:
        **pipeline.resources("design", batch=True),
    shell:
        "{pipeline.job} evaluate_design "
        "--stage design --batch {wildcards.batch} --workers {pipeline.batch_workers} >{log} 2>&1"
