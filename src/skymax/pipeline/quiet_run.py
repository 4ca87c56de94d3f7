"""Snakemake with its own output held back, and a `Console` in its place. `launch` starts this module."""

import contextlib
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import snakemake.cli

from skymax.errors import SkymaxError
from skymax.pipeline.console import Console
from skymax.pipeline.one_timer import keep_one_timer
from skymax.pipeline.stopping import STOP
from skymax.pipeline.tally import duration_in_words
from skymax.report.finished_study import load_study

_MOST_HELD_LINES = 40


def run(words: list[str], outdir: str, headline: bool, options: bool) -> int:
    """Run Snakemake in this process, say how the run ended, and return the exit status.

    words: Snakemake's arguments
    outdir: the user's path to the output folder, for messages
    headline: whether to print the study's table of results at the end
    options: whether the user passed options on, which may ask for Snakemake's own output
    """
    # The console keeps a copy of standard error (descriptor 2), while Snakemake's goes into the file `held`.
    screen = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    console = Console.current = Console(screen, Path(outdir))
    status: object = 1
    keep_one_timer()
    with tempfile.TemporaryFile("w+", errors="replace") as held:
        os.dup2(held.fileno(), 2)
        try:
            snakemake.cli.main(words)
        except SystemExit as ending:
            status = ending.code
        except KeyboardInterrupt:
            console.was_interrupted = True
        finally:
            os.dup2(screen.fileno(), 2)
        console.was_interrupted |= STOP.received is not None
        console.end()
        held.seek(0)
        if isinstance(status, str):  # skymax's own refusal, from inside the Snakefile
            console.say(status)
            return 1
        if console.was_interrupted:
            console.say("Stopped. The same command carries on from here.")
            return 128 + (STOP.received or signal.SIGINT)
        if console.refusal:
            console.say(console.refusal)
            return 1
        # No job was begun, so only Snakemake's output can explain the failure, or answer the options.
        if console.tally is None and (status or options):
            console.say(held.read().rstrip())
            return int(bool(status))
        if status and not console.failed:  # it was Snakemake that failed, and not a job
            console.say("".join(held.readlines()[-_MOST_HELD_LINES:]).rstrip())
    if status:
        console.say(f"Finished files are kept. Snakemake's own log is in {Path(outdir, '.snakemake', 'log')}")
        return 1
    tally = console.tally
    console.say(
        f"Done in {duration_in_words(time.monotonic() - tally.began)}." if tally else "Nothing to be done."
    )
    if headline:
        # With options such as --until, there may be no report, or only an earlier one.
        is_current = not options or (tally and tally.done["report"])
        with contextlib.suppress(SkymaxError):
            if is_current:
                print(f"\n{load_study('.')}\n\nThe report is {Path(outdir, 'report.html')}")
    return 0


if __name__ == "__main__":
    sys.exit(run(sys.argv[2:], **json.loads(sys.argv[1])))
