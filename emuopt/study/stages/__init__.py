"""One function for each Snakemake rule. Each takes a `Workspace` and writes its rule's outputs."""
