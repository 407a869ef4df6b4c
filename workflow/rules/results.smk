rule select:
    input:
        pipeline.inputs("select"),
    output:
        "optima.csv",
        "evaluations.csv",
        "summary.json",
        "resolved-config.yaml",
    params:
        pipeline.settings("select"),
    log:
        "logs/select.log",
    localrule: True
    shell:
        "{pipeline.job} select >{log} 2>&1"


rule report:
    input:
        "summary.json",
    output:
        "report.html",
        report(directory("stages/figures"), patterns=["{name}.svg"], category="Figures"),
    params:
        pipeline.settings("report"),
    log:
        "logs/report.log",
    localrule: True
    shell:
        "{pipeline.job} report >{log} 2>&1"
