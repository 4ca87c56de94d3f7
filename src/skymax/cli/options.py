"""The options that the stage commands share, and the `Context` that a command makes from them."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from skymax.errors import InputError
from skymax.formats.config import load_config, override, with_space
from skymax.formats.file_types import one_line
from skymax.ranking.registry import ranking_names
from skymax.stages.context import Context, with_curve

# Every stage takes --seed, --psd and --asd. These commands' results do not depend on them.
_WITHOUT_NOISE = {"bands", "merge", "injections", "effectualness", "thresholds", "maps", "report"}
_WITHOUT_SEED = (_WITHOUT_NOISE - {"injections"}) | {"fitting-factors", "volumes"}
# The flags that replace config keys. An error names what the user typed.
_FLAGS = {"injections": "--injections", "strain": "--strain", "signal_rate": "--signal-rate"}
_FLAGS |= dict.fromkeys(("single_threshold", "highest_threshold"), "--threshold")


def warn_unused(flag: str, reason: str) -> None:
    logging.getLogger(__name__).warning("%s has no effect: %s", flag, reason)


def number(kind: type, least: float, most: float | None = None) -> Callable[[str], Any]:
    """An argparse type that accepts an int or a float, as `kind` says, from `least` to `most`.

    By default `most` is the largest that NumPy holds.
    """
    limit = most or (2**63 - 1 if kind is int else sys.float_info.max)

    def parse(text: str) -> Any:
        wanted = "a whole number" if kind is int else "a number"
        with contextlib.suppress(ValueError):
            if least <= (value := kind(text)) <= limit:
                return value
            wanted = f"at most {limit:g}" if value > limit else f"{least:g} or more"
        raise argparse.ArgumentTypeError(f"expected {wanted}, found {one_line(text, 30) or 'nothing'}")

    return parse


def add_file_option(parser: argparse.ArgumentParser, flag: str, help: str = "", **options: Any) -> None:
    """Add an option that takes a path. It is required, unless the argparse `options` say otherwise."""
    options = {"required": True, "metavar": "FILE", **options}
    parser.add_argument(flag, type=Path, help=help or None, **options)


def add_options(parser: argparse.ArgumentParser, *, space: bool = True, output: str | None = "FILE") -> None:
    """Add the options of every stage: its space and output, the config, the seed, and the noise curve.

    space: whether the command works on one parameter space
    output: the placeholder for --output in the help, or None if the command adds that option itself
    """
    if space:
        parser.add_argument("--space", required=True, help="a space of the config, or bbh, nsbh, wide or bns")
    if output:
        add_file_option(parser, "--output", metavar=output)
    parser.add_argument("--config", default="paper", metavar="FILE|PRESET", help="default: paper")
    parser.add_argument("--seed", type=number(int, 0), help="replaces the config's seed")
    noise = parser.add_mutually_exclusive_group()
    meaning = "replaces the config's noise curves; with strain, `estimate` measures the PSD from it"
    noise.add_argument("--psd", metavar="LAL_CURVE|FILE", help=meaning)
    noise.add_argument("--asd", metavar="FILE", help="the same, for an amplitude spectral density")


def add_checkpoint_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint-every", type=number(float, 0), default=30.0, metavar="SECONDS", help="default: 30"
    )


def add_ranking_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranking", choices=ranking_names("trials"), default="snr", help="default: snr")
    add_file_option(parser, "--prior", "a file from `skymax prior` (default: computed anew)", required=False)


def context_of(args: argparse.Namespace, changes: dict[str, Any] | None = None) -> Context:
    """Load the config, apply the options and `changes` ({section: {key: value}}), and warn of unused ones."""
    config, changes = with_space(load_config(args.config), getattr(args, "space", None)), dict(changes or {})
    flags = {f"{name}.{key}": _FLAGS[key] for name, keys in changes.items() for key in keys if key in _FLAGS}
    if args.seed is not None:
        changes["seed"] = args.seed
    # `--psd estimate` names no curve: the command measures the PSD from its strain, as a search always does.
    if args.psd == "estimate" and not getattr(args, "strain", None) and args.command != "search":
        raise InputError("--psd estimate needs --strain")
    if args.asd or args.psd not in (None, "estimate"):
        changes |= with_curve(config, args.psd, args.asd)
    context = Context(override(config, changes, flags) if changes else config, getattr(args, "space", None))
    if args.seed is not None and args.command in _WITHOUT_SEED:
        warn_unused("--seed", "this command draws nothing from it, and only records it")
    # `injections --for-searches` does use the curve, to choose the signals' distances.
    if (args.psd or args.asd) and args.command in _WITHOUT_NOISE and not getattr(args, "for_searches", False):
        warn_unused("--psd" if args.psd else "--asd", "this command uses no noise curve")
    return context
