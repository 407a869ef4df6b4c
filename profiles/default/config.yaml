# Snakemake reads this file by itself, because it lies beside the Snakefile.

# Snakemake's lock outlives a killed run. emuopt takes its own, which the system releases.
nolock: true
# A stage that was cut short replays the ledger, so starting it again is always safe.
rerun-incomplete: true
# A study has too few jobs to need the solver of the default scheduler, which PuLP may not find.
scheduler: greedy
