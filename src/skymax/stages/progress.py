"""Progress bars. They go to standard error, which a job's log holds."""

import sys
from typing import Any

SHARE_DONE = "{desc}: {percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"  # a `bar_format`


def progress_bar(total: float, unit: str, **style: Any) -> Any:
    """A tqdm bar that counts to `total`. It is redrawn often on a terminal, and seldom in a log."""
    from tqdm import tqdm

    interval = 0.5 if sys.stderr.isatty() else 15
    # A bar that waits a moment keeps short runs, and errors found at once, to a single line.
    timing = {"mininterval": interval, "maxinterval": 60, "delay": 4 * interval, "miniters": 0}
    return tqdm(total=total, unit=f" {unit}", unit_scale=True, leave=None, **timing, **style)
