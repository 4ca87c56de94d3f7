# HTCondor, with a file system that the nodes share. The accounting group is in the config's `cluster`
# section. Each job's memory and disk follow from its work. See docs/clusters.md.
executor: htcondor
jobs: 500         # queued or running at once
local-cores: 2    # for the few jobs too small to be worth queueing
retries: 3        # the nth attempt asks for n times the memory and disk
keep-going: true
latency-wait: 60  # seconds for a node's output to show here

# HTCondor holds a job that outgrows its memory. After this many seconds that counts as a failed attempt,
# and skymax removes the job from the queue.
htcondor-held-timeout: 120

default-resources:
  # Jobs need SKYMAX_*, and OPENBLAS_* to round as a local run does. This is a list because some pools forbid
  # `getenv = true`.
  getenv: "'SKYMAX_*,OPENBLAS_*,HOME,USER,PATH,PYTHONPATH,LD_LIBRARY_PATH,XDG_CACHE_HOME,LAL_DATA_PATH'"
  requirements: "'TARGET.FileSystemDomain == MY.FileSystemDomain'"
