"""The options and the set-up that the stage commands share."""

import argparse
import logging
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skymax.config import KINDS, Config, SpaceSettings, TemplateModels
from skymax.errors import InputError
from skymax.formats.config import load_band, load_config, override
from skymax.formats.provenance import Provenance
from skymax.physics.detectors import Detector
from skymax.physics.grid import Band
from skymax.physics.parameters import Bank
from skymax.physics.strain import Strain

if TYPE_CHECKING:
    from skymax.physics.templates import Templates
    from skymax.physics.waveforms import Failures, Model
    from skymax.search.conditioning import Whitened

# Every stage takes --seed, --psd and --asd. These commands' results do not depend on them.
_WITHOUT_NOISE = {"bands", "merge", "injections", "effectualness", "thresholds", "maps", "report"}
_WITHOUT_SEED = _WITHOUT_NOISE - {"injections"} | {"fitting-factors", "search"}


def warn_unused(flag: str, reason: str) -> None:
    logging.getLogger(__name__).warning("%s has no effect: %s", flag, reason)


def number(kind: type, least: float) -> Callable[[str], Any]:
    """An argument type for finite numbers from `least` up."""

    def parse(text: str) -> Any:
        value = kind(text)
        if not (math.isfinite(value) and value >= least):
            raise argparse.ArgumentTypeError(f"expected {least:g} or more, found {text}")
        return value

    parse.__name__ = kind.__name__
    return parse


def add_options(parser: argparse.ArgumentParser, *, space: bool = True, output: str | None = "FILE") -> None:
    if space:
        parser.add_argument(
            "--space", required=True, help="a parameter space of the config, such as bbh or nsbh"
        )
    if output:
        parser.add_argument("--output", required=True, type=Path, metavar=output)
    parser.add_argument("--config", default="paper", metavar="FILE|PRESET", help="default: paper")
    parser.add_argument("--seed", type=number(int, 0), help="replaces the config's seed")
    noise = parser.add_mutually_exclusive_group()
    noise.add_argument("--psd", metavar="LAL_CURVE|FILE", help="replaces the config's noise curves")
    noise.add_argument("--asd", metavar="FILE", help="the same, for an amplitude spectral density")


def add_checkpoint_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint-every", type=number(float, 0), default=30.0, metavar="SECONDS", help="default: 30"
    )


def progress_bar(total: int | None, unit: str) -> Any:
    from tqdm import tqdm

    # A bar that waits a moment keeps short runs, and errors found at once, to a single line.
    interval = 0.5 if sys.stderr.isatty() else 15
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        mininterval=interval,
        maxinterval=60,
        delay=4 * interval,
    )


class Stage:
    """The config as the options change it, and the things that are made from it.

    Methods import what they need, so that a stage which only reduces files never loads the kernels.
    """

    def __init__(self, args: argparse.Namespace, changes: dict[str, Any] | None = None) -> None:
        config, changes = load_config(args.config), dict(changes or {})
        if args.seed is not None:
            changes["seed"] = args.seed
        if args.psd == "estimate" and not getattr(args, "strain", None) and args.command != "search":
            raise InputError("--psd estimate needs --strain")
        if args.asd or args.psd not in (None, "estimate"):
            changes["noise"] = {
                "psd": args.psd,
                "asd": args.asd,
                "detectors": {name: {"psd": None, "asd": None} for name in config.noise.detectors},
            }
        self.name: str = getattr(args, "space", "")
        if hasattr(args, "space") and self.name not in config.spaces:
            raise InputError(f"--space {self.name}: the config has only {', '.join(config.spaces)}")
        self.config: Config = override(config, changes) if changes else config
        self._bands: dict[str, Band] = {}
        if args.seed is not None and args.command in _WITHOUT_SEED:
            warn_unused("--seed", "this command draws nothing from it, and only records it")
        if (args.psd or args.asd) and args.command in _WITHOUT_NOISE:
            warn_unused("--psd" if args.psd else "--asd", "this command uses no noise curve")

    @property
    def space(self) -> SpaceSettings:
        return self.config.spaces[self.name]

    def band(self, detector: str = "H1") -> Band:
        """Detectors with the same curve get the same object. One file may hold a curve for each."""
        if detector not in self._bands:
            new = load_band(self.config.noise, detector)
            same = (
                band
                for band in self._bands.values()
                if np.array_equal(band.curve.frequencies, new.curve.frequencies)
                and np.array_equal(band.curve.psd, new.curve.psd)
            )
            self._bands[detector] = next(same, new)
        return self._bands[detector]

    def model(self, name: str) -> "Model":
        from skymax.physics.waveforms import Model

        return Model(name, self.space.models.spin_order)

    def failures(self) -> "Failures":
        from skymax.physics.waveforms import Failures

        return Failures(self.config.max_waveform_failures)

    def read_bank(self, *paths: Path | str) -> Bank:
        from skymax.formats.bank import read_bank

        return Bank.join([read_bank(path, self.config.noise.f_lower) for path in paths])

    def templates(self, bank: Bank, band: Band, models: TemplateModels | None = None) -> "Templates":
        """`bank` under the config's template models, or under `models`."""
        from skymax.physics.templates import Templates

        names = [getattr(models or self.space.models.template, kind) for kind in KINDS]
        forced = [self.model(name) if name else None for name in names]
        placement = self.space.models.placement
        return Templates.from_bank(
            bank,
            band,
            (self.model(placement.aligned), self.model(placement.precessing)),
            (forced[0], forced[1]),
        )

    def strain(self, paths: Sequence[Path | str], detector: Detector, channel: str | None = None) -> Strain:
        from skymax.formats.strain_files import read_strain_files

        try:
            return read_strain_files(paths, detector, channel or self.config.data.channels.get(detector))
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def whitened(
        self, strain: Strain, paths: Sequence[Path | str], detector: Detector, estimate: bool, gate: bool
    ) -> "Whitened":
        from skymax.search.conditioning import condition

        noise, data = self.config.noise, self.config.data
        curve, threshold = (
            None if estimate else self.band(detector).curve,
            data.gate_threshold if gate else math.inf,
        )
        name = f"{detector} ({paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''})"
        return condition(strain, noise.f_lower, noise.f_upper, curve, data.psd_segment, threshold, name)

    def provenance(self, settings: dict[str, Any], **more: Any) -> Provenance:
        return Provenance(settings | more, self.config.seed)
