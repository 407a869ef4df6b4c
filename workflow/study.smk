from emuopt.launch.pipeline import Pipeline

pipeline = Pipeline(workflow)


workdir: pipeline.workspace.output


include: "rules/design.smk"
include: "rules/stages.smk"
include: "rules/results.smk"


onstart:
    pipeline.start()


onsuccess:
    pipeline.succeed()


onerror:
    pipeline.fail()
