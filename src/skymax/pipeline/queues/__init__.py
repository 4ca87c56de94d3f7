"""Following a run's jobs through a cluster's queue, which Snakemake's executor plugins leave undone.

`executor` hooks into Snakemake. It asks a `Scheduler` (`slurm` or `htcondor`) where each job stands, and
`time_left` estimates from the answers how long the run still needs.
"""
