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
