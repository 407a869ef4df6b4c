# emuopt run study.yaml --profile slurm [--default-resources slurm_partition=... slurm_account=...]
# Each job's cores, memory and time come from the study's `resources`.
executor: slurm
jobs: 100
# A file written on one node can take a while to show on another.
latency-wait: 60
