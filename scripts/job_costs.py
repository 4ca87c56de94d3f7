"""What a finished study's jobs cost."""

import re
from collections import defaultdict
from pathlib import Path


def costs(folder: Path) -> dict[str, dict[str, float]]:
    """Each command's CPU time and peak memory, from the last line of its jobs' logs."""
    found: dict[str, dict[str, float]] = defaultdict(lambda: {"cpu_minutes": 0.0, "peak_mb": 0.0})
    for log in sorted((folder / "logs").rglob("*.log")):
        for command, seconds, size in re.findall(
            r"skymax ([\w-]+): done in (\S+) CPU s and (\d+) MB", log.read_text()
        ):
            for name in ("cross-checks" if "cross-checks" in log.parts else command, "everything"):
                found[name]["cpu_minutes"] += float(seconds) / 60
                found[name]["peak_mb"] = max(found[name]["peak_mb"], float(size))
    return found
