"""`ROOT` is the folder that holds the Snakefile, the workflow's rules, the presets and the profiles."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# An installed wheel has these files in skymax/_pipeline, and a git checkout has them in its top folder.
ROOT = _PACKAGE / "_pipeline" if (_PACKAGE / "_pipeline").is_dir() else _PACKAGE.parents[1]
