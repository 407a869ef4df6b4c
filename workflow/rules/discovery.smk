rule discover:
    input:
        "stages/search.json",
        "stages/rbf.json",
        "stages/emulator.json",
    output:
        "stages/discovery.json",
    params:
        pipeline.settings("discover"),
    log:
        "logs/discover.log",
    threads: pipeline.threads()
    resources:
        **pipeline.resources("discovery"),
    shell:
        "{pipeline.job} discover --workers {pipeline.workers} >{log} 2>&1"
