"""snakemake --cores 2 [--configfile STUDY.yaml]; without a study it runs the demo.

As a `module` of another Snakefile, it takes the study from that module's `config`.
"""

from emuopt.launch.module import is_module

if is_module(workflow):

    include: "workflow/module.smk"

else:

    include: "workflow/study.smk"

    rule all:
        input:
            "report.html",
            # A page of progress may stand in the report's place, so these say if it is done.
            "stages/figures",
            "summary.json",
            ".snakemake/tracked",
