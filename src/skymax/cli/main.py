"""The `skymax` command."""

import argparse
import gc
import sys
import time
from typing import NoReturn

from skymax import __version__
from skymax.cli.commands import COMMANDS, command_module
from skymax.cli.messages import log_to_stderr
from skymax.cli.process import set_up_process
from skymax.cli.repeats import KeepEveryValue
from skymax.cli.usage import report_usage
from skymax.errors import SkymaxError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """A bad value needs only its one line, where a missing or unknown flag gets the usage too."""
        if message.startswith("argument -"):
            self.exit(2, f"{self.prog}: error: {message}\n")
        super().error(message)


def main(argv: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words, began = sys.argv[1:] if argv is None else argv, time.monotonic()
    set_up_process()
    parser = _Parser("skymax", description="What a search gains from precessing-spin templates.")
    parser.add_argument("--version", action="version", version=f"skymax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        # Only the chosen command is imported, to start quickly. An unknown one ends in `parse_args`.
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
        # Only the stages, which all take --seed, log their usage. `predict --far` does not, since it promises
        # that its threshold comes last.
        report_usage(time.monotonic() - began, hasattr(args, "seed") and not getattr(args, "far", None))
    except (SkymaxError, OSError, MemoryError) as error:
        print(f"skymax {words[0]}: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130  # 128 + SIGINT, as a shell reports it
    return 0


def run_as_program() -> NoReturn:
    """`main`, without collecting garbage among the libraries' lasting objects, at the start or the end."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
