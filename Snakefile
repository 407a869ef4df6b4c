"""snakemake --cores 2 [--configfile STUDY.yaml]; without a study it runs the demo."""

from emuopt.study.pipeline import Pipeline

pipeline = Pipeline(workflow, default=Path(workflow.basedir) / "config" / "config.yaml")


workdir: pipeline.workspace.output


rule all:
    input:
        "report.html",
        ".snakemake/tracked",


include: "workflow/rules/design.smk"

if pipeline.study.calibration:

    include: "workflow/rules/calibration.smk"

else:

    include: "workflow/rules/search.smk"
    include: "workflow/rules/fit.smk"
    include: "workflow/rules/discovery.smk"
    include: "workflow/rules/tolerance.smk"


include: "workflow/rules/selection.smk"


onstart:
    pipeline.start()


onsuccess:
    pipeline.succeed()


onerror:
    pipeline.fail()
