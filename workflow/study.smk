from emuopt.study.pipeline import Pipeline

pipeline = Pipeline(workflow)


workdir: pipeline.workspace.output


include: "rules/design.smk"

if pipeline.study.calibration:

    include: "rules/calibration.smk"

else:

    include: "rules/search.smk"
    include: "rules/fit.smk"
    include: "rules/discovery.smk"
    include: "rules/tolerance.smk"


include: "rules/selection.smk"


onstart:
    pipeline.start()


onsuccess:
    pipeline.succeed()


onerror:
    pipeline.fail()
