"""The `skymax` command."""

import argparse
import gc
import importlib
import os
import sys
import time
from typing import Any, NoReturn

from skymax import __version__
from skymax.cli.messages import log_to_stderr
from skymax.cli.repeats import KeepEveryValue
from skymax.cli.usage import report_usage
from skymax.errors import SkymaxError

COMMANDS = {
    "run": "run the study, or part of it, with Snakemake",
    "plan": "estimate each stage's jobs, time, memory and disk",
    "init": "write a commented config and the cluster profiles to a folder",
    "compare": "set finished studies side by side",
    "search": "search recorded strain",
    "convert": "convert a bank between HDF and XML",
    "compile": "compile the kernels now, so that no job has to",
    "place": "place templates stochastically",
    "bands": "split a space into bands of chirp mass",
    "merge": "join banks",
    "injections": "draw signals, or split a file of them, into batches",
    "fitting-factors": "find each signal's best match in one or more banks",
    "effectualness": "reduce fitting factors to effective fitting factors",
    "filter": "find triggers in simulated noise or in a strain file",
    "slides": "find one bank slice's coincidences in every time slide",
    "background": "cluster the coincidences of all slices",
    "prior": "share the population out among a bank's templates",
    "predict": "predict or sample a bank's threshold without filtering",
    "thresholds": "estimate SNR thresholds from a background, a prediction and sampled rates",
    "injection-check": "search for signals added to simulated noise",
    "maps": "compute the relative sensitivity and its maps",
    "ladders": "rank signals in noise, at rising amplitudes, as a search would",
    "volumes": "compare the searches' sensitive volumes",
    "report": "write the report, its figures and tables, and summary.json",
}
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """A bad value needs only its one line, where a missing or unknown flag gets the usage too."""
        if message.startswith("argument -"):
            self.exit(2, f"{self.prog}: error: {message}\n")
        super().error(message)


def limit_threads() -> None:
    """Every stage is a one-core job. The libraries read these variables when they load."""
    os.environ.update(
        {f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS}, VECLIB_MAXIMUM_THREADS="1"
    )


def command_module(name: str) -> Any:
    """The module of that command, which has its `configure` and its `main`."""
    return importlib.import_module(f"skymax.cli.{name.replace('-', '_')}")


def main(argv: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words, began = sys.argv[1:] if argv is None else argv, time.monotonic()
    limit_threads()
    parser = _Parser("skymax", description="What a search gains from precessing-spin templates.")
    parser.add_argument("--version", action="version", version=f"skymax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
        )
        if words[:1] == [name]:
            module = command_module(name)
            command.register("action", None, KeepEveryValue)
            module.configure(command)
    passed_on: list[str] = []
    if words[:1] == ["run"] and "--" in words:
        words, passed_on = words[: words.index("--")], words[words.index("--") + 1 :]
    try:
        args = parser.parse_args(words, argparse.Namespace(passed_on=passed_on))
        log_to_stderr(args.command)
        module.main(args)
        # `predict` promises that its threshold comes last.
        report_usage(time.monotonic() - began, hasattr(args, "seed") and not getattr(args, "far", None))
    except (SkymaxError, OSError, MemoryError) as error:
        print(f"skymax {words[0]}: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def run_as_program() -> NoReturn:
    """`main`, without collecting garbage among the libraries' lasting objects, at the start or the end."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
