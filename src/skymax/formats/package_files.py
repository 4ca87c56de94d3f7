"""Where the Snakefile, rules, presets and profiles are."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them. A checkout has them at its top.
ROOT = _PACKAGE / "_pipeline" if (_PACKAGE / "_pipeline").is_dir() else _PACKAGE.parents[1]
