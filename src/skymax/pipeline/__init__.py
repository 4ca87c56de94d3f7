"""What the Snakemake rules need to know: jobs, their settings, their cost, and the folder's lock.

Nothing here loads a compiled kernel, so that every job's reading of the Snakefile stays quick.
"""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the Snakefile, rules, presets and profiles. A checkout has them at its top.
ROOT = _PACKAGE / "_pipeline" if (_PACKAGE / "_pipeline").is_dir() else _PACKAGE.parents[1]
