"""What a command has cost, for its log and for the `.tsv` file beside a job's log."""

import datetime
import logging
import os
import resource
import sys
from pathlib import Path

LOG_VARIABLE = "SKYMAX_LOG"  # a rule sets it to its job's log


def report_usage(seconds: float, is_logged: bool) -> None:
    """Record the cost of a command that took so many `seconds` by the clock.

    The CPU time includes its worker processes. The memory is the largest process's, which they mostly share.
    `is_logged` says whether to log a line too. The `.tsv` file is written only for a job of a rule.

    Snakemake's own benchmarks would miss a job that `server` runs, so the file has their columns. Those that
    the system does not track are NA, as they are there.
    """
    mine, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    cpu_s = mine.ru_utime + mine.ru_stime + workers.ru_utime + workers.ru_stime
    # The peak is in bytes on macOS, and in kilobytes on Linux.
    megabytes = max(mine.ru_maxrss, workers.ru_maxrss) / (2**20 if sys.platform == "darwin" else 2**10)
    if is_logged:
        logging.getLogger("skymax").info("done in %.1f CPU s and %.0f MB", cpu_s, megabytes)
    if log := os.environ.get(LOG_VARIABLE):
        row = {
            "s": round(seconds, 2),
            "h:m:s": datetime.timedelta(seconds=int(seconds)),
            "max_rss": round(megabytes, 2),
        }
        row |= dict.fromkeys(("max_vms", "max_uss", "max_pss"), "NA")
        row |= {
            "io_in": round(mine.ru_inblock / 2048, 2),
            "io_out": round(mine.ru_oublock / 2048, 2),
        }  # in MB, from blocks of 512 bytes
        row |= {"mean_load": round(100 * cpu_s / seconds, 2), "cpu_time": round(cpu_s, 2)}
        Path(log).with_suffix(".tsv").write_text(
            "".join("\t".join(map(str, line)) + "\n" for line in (row, row.values()))
        )
