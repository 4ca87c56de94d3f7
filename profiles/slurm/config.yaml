# SLURM, with a file system that the nodes share. The account and the partition are in the config's
# `cluster` section. Each job's memory and time follow from its work. See docs/clusters.md.
executor: slurm
jobs: 500         # queued or running at once
local-cores: 2    # for the few jobs too small to be worth queueing
retries: 3        # the nth attempt asks for n times the memory and time
keep-going: true
latency-wait: 60  # seconds for a node's output to show here
slurm-requeue: true

# Without this, a shell would expand a $ in a folder's name.
slurm-pass-command-as-script: true

# On a cluster that keeps no accounting, where `sacct` fails:
# slurm-status-command: squeue

# slurm-qos: normal
