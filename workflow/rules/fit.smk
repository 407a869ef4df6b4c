rule fit_rbf:
    input:
        "stages/search.json",
    output:
        "stages/rbf.json",
    params:
        pipeline.settings("fit_rbf"),
    log:
        "logs/fit_rbf.log",
    shell:
        "{pipeline.job} fit_rbf >{log} 2>&1"


rule fit_emulator:
    input:
        "stages/search.json",
    output:
        "stages/emulator.json",
        "posterior.nc",
    params:
        pipeline.settings("fit_emulator"),
    log:
        "logs/fit_emulator.log",
    shell:
        "{pipeline.job} fit_emulator >{log} 2>&1"
