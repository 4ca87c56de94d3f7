# Snakemake applies this profile to every run, on top of the one that you choose.

# The Snakefile takes a lock of its own, which a killed run does not leave behind.
nolock: true
rerun-incomplete: true
rerun-triggers: [mtime, params, input]
scheduler: greedy
printshellcmds: true
show-failed-logs: true
