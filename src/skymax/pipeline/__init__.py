"""Runs a study or a search with Snakemake: its jobs, their cost, the folder's lock, and the console.

Only `pilot` and `preflight` do any physics, and they are imported on demand. The rest loads no compiled
kernel, because every cluster job reads the Snakefile again, and that must stay quick.
"""

import warnings

# Snakemake loads its HTCondor plugin for every run, and that warns wherever there is no HTCondor.
warnings.filterwarnings("ignore", "The environment variable CONDOR_CONFIG")
