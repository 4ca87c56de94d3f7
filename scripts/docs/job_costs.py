"""The CPU time and memory that a finished study's jobs took, read from their logs."""

import re
from collections import defaultdict
from pathlib import Path


def costs(folder: Path, part: str = "") -> dict[str, dict[str, float]]:
    """Return each command's CPU time and peak memory, from the last line of its jobs' logs.

    part: a folder within the logs, such as "bbh/aligned", to count only its jobs
    """
    totals: dict[str, dict[str, float]] = defaultdict(lambda: {"cpu_minutes": 0.0, "peak_mb": 0.0})
    for log in sorted((folder / "logs" / part).rglob("*.log")):
        for command, seconds, size in re.findall(
            r"skymax ([\w-]+): done in (\S+) CPU s and (\d+) MB", log.read_text()
        ):
            for name in ("cross-checks" if "cross-checks" in log.parts else command, "everything"):
                totals[name]["cpu_minutes"] += float(seconds) / 60
                totals[name]["peak_mb"] = max(totals[name]["peak_mb"], float(size))
    return totals
