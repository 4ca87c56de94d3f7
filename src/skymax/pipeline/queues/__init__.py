"""A cluster's queue, as a run sees it: what Snakemake's executor plugins leave undone."""
