"""Run `skymax search`, and write its filter's CPU time and its peak memory to FILE. `searching` runs this.

timed_search.py FILE ARGUMENT ...
"""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

from skymax.cli.main import main
from skymax.stages.search import triggers

spent, untimed = [], triggers.filter_stretches


def timed(*arguments: Any) -> Any:
    start = time.process_time()
    result = untimed(*arguments)
    spent.append(time.process_time() - start)
    return result


triggers.filter_stretches = timed
status, peak = main(["search", *sys.argv[2:]]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
Path(sys.argv[1]).write_text(json.dumps({"filter_cpu_seconds": sum(spent), "peak_mb": peak / 1024}))
sys.exit(status)
