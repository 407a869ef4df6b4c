rule search:
    input:
        "stages/design.json",
        pipeline.batches("design"),
    output:
        "stages/search.json",
    params:
        pipeline.settings("search"),
    log:
        "logs/search.log",
    threads: pipeline.threads()
    resources:
        **pipeline.resources("search"),
    shell:
        "{pipeline.job} search --workers {pipeline.workers} >{log} 2>&1"
