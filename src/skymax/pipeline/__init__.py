"""What the Snakemake rules need: jobs, their cost, the folder's lock, and the console of a run.

Nothing here loads a compiled kernel, so that every job's reading of the Snakefile stays quick.
"""
