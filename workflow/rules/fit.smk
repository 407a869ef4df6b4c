rule fit_rbf:
    input:
        "stages/search.json",
    output:
        "stages/rbf.json",
    params:
        pipeline.settings("fit_rbf"),
    log:
        "logs/fit_rbf.log",
    resources:
        **pipeline.resources(),
    shell:
        "{pipeline.job} fit_rbf >{log} 2>&1"


rule fit_emulator:
    input:
        "stages/search.json",
    output:
        "stages/emulator.json",
        "stages/emulator-first.json",
        "posterior.nc",
    params:
        pipeline.settings("fit_emulator"),
    log:
        "logs/fit_emulator.log",
    resources:
        **pipeline.resources(),
    shell:
        "{pipeline.job} fit_emulator >{log} 2>&1"


rule diagnose:
    input:
        "stages/emulator-first.json",
        "stages/discovery.json",
    output:
        "stages/diagnostics.json",
        "stages/emulator-last.json",
    params:
        pipeline.settings("diagnose"),
    log:
        "logs/diagnose.log",
    resources:
        **pipeline.resources(),
    shell:
        "{pipeline.job} diagnose >{log} 2>&1"
