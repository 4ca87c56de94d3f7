"""Refuses paths and settings that Snakemake's cluster plugins cannot carry in a job's command line.

The plugins quote paths and `--config` values badly or not at all, so some characters would break the job, or
be run by its shell.
"""

import re
import sys
from pathlib import Path
from typing import Any

from skymax.errors import InputError

_NOT_PLAIN = re.compile(r"[^\w/.,:=+@~\[\]-]")
# A job script quotes as Python does, which a shell reads alike unless an apostrophe comes with one
# of " $ `. SLURM itself expands % and \ in the name of a log.
_NOT_FOR_SCRIPT = re.compile(r"""[%\\\x00-\x1f]|["$`](?=.*')|'(?=.*["$`])""")


def require_safe_words(workflow: Any) -> None:
    """Refuse to submit jobs whose command the plugin would garble. Call this from the output folder."""
    if workflow.local_exec:
        return
    scripted = getattr(workflow.executor_settings, "pass_command_as_script", False)
    words = [Path.cwd(), workflow.main_snakefile, *workflow.overwrite_configfiles]
    for word in map(str, [*words, *(workflow.config_settings.config_args or [])]):
        _require_without(word, _NOT_FOR_SCRIPT if scripted else _NOT_PLAIN)
    _require_without(sys.executable, _NOT_PLAIN)


def _require_without(word: str, forbidden: re.Pattern[str]) -> None:
    if match := forbidden.search(word):
        raise InputError(
            f"{word}: this cluster's Snakemake plugin cannot pass the {match[0]!r} in this to a job; "
            "use a plainer name, or run locally"
        )
