"""The format of a command's log messages. `pipeline/console.py` finds a job's warnings by this format."""

import io
import logging
import sys


class _EachWarningOnce(logging.Filter):
    """Drops a warning that has been logged before, and gives each record the `label` that the format uses."""

    def __init__(self) -> None:
        self._logged: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_warning = record.levelno >= logging.WARNING
        is_new = not is_warning or record.getMessage() not in self._logged
        self._logged.add(record.getMessage())
        record.label = "warning: " if is_warning else ""
        return is_new


def log_to_stderr(command: str) -> None:
    # A file's name need not be UTF-8. Python escapes its stray bytes on stderr, but not on stdout.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format=f"skymax {command}: %(label)s%(message)s", force=True)
    logging.getLogger().handlers[0].addFilter(_EachWarningOnce())
    logging.getLogger("skymax").setLevel(logging.INFO)
