"""skymax place: only the new templates are written."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.bank.placement import Placement, Progress
from skymax.cli.stage import Stage, add_checkpoint_option, add_options, number, progress_bar
from skymax.config import KINDS, TemplateModels
from skymax.errors import InputError
from skymax.formats.bank import write_bank
from skymax.formats.checkpoint import Checkpoint, State
from skymax.formats.documents import read_document
from skymax.physics.parameters import BINARY, Bank, chirp_mass, chirp_time
from skymax.physics.spaces import Space
from skymax.physics.templates import note_higher_modes
from skymax.pipeline import jobs, settings

# Enough proposals for the coarse bank to map the density in each cell, however soon it converges.
_COARSE_PROPOSALS_PER_CELL = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--kind", required=True, choices=KINDS)
    parser.add_argument(
        "--mchirp", nargs=2, type=number(float, 0), metavar=("LO", "HI"), help="chirp masses to cover"
    )
    parser.add_argument(
        "--seed-bank",
        action="extend",
        nargs="+",
        default=[],
        type=Path,
        metavar="FILE",
        help="templates that already cover part of the space",
    )
    parser.add_argument(
        "--convergence",
        type=number(float, 1),
        metavar="N",
        help="stop at fewer than one acceptance in N proposals, over the last ten acceptances",
    )
    parser.add_argument(
        "--coarse", action="store_true", help="place the coarse bank, to the config's coarse_convergence"
    )
    parser.add_argument(
        "--band", nargs=2, metavar=("FILE", "N"), help="cover only cell N of a file from `skymax bands`"
    )
    add_checkpoint_option(parser)


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    own, band = stage.space.bank(args.kind), stage.band()
    model = stage.model(getattr(stage.space.models.placement, args.kind))
    if args.kind == "precessing" and not model.precesses:
        raise InputError(f"models.placement.precessing: {model.name} does not precess")
    note_higher_modes([model])
    placement = Placement(
        _region(stage.space.region(), args), band, model, args.kind == "precessing", own.minimal_match,
        args.convergence or (own.coarse_convergence if args.coarse else own.convergence), stage.config.seed,
        _COARSE_PROPOSALS_PER_CELL * jobs.cells(own) if args.coarse else 0,
    )  # fmt: skip
    near = [Bank.of(np.zeros(0, BINARY), "", band.f_lower)]
    for path in [*args.seed_bank, *([own.seed_bank] if own.seed_bank else [])]:
        bank = stage.read_bank(path)
        near.append(bank[placement.is_near(chirp_time(chirp_mass(bank.binaries), band.f_lower))])
    seeds = Bank.join(near)
    provenance = stage.provenance(
        settings.placing(stage.config, stage.name, args.kind),
        kind=args.kind,
        convergence=placement.convergence,
        min_proposals=placement.min_proposals,
        region=placement.space.extent(),
        seeds=seeds.digest(),
    )
    # A seed covers what its own model covers. The config's template models only apply after placement.
    templates = stage.templates(seeds, band, TemplateModels()).guides()
    with (
        Checkpoint(args.output, provenance, args.checkpoint_every) as checkpoint,
        progress_bar(None, "proposals") as bar,
    ):
        progress = _restored(checkpoint.load())
        for _ in placement.run(templates, progress, stage.failures()):
            bar.set_postfix_str(
                f"{progress.templates} templates, 1 in {progress.proposals_per_acceptance:.0f} accepted",
                False,
            )
            bar.update(progress.proposals - bar.n)
            checkpoint.offer(lambda: vars(progress) | {"accepted": np.concatenate(progress.accepted)})
        new = Bank.of(np.concatenate(progress.accepted), model.name, band.f_lower)
        write_bank(
            args.output,
            new,
            provenance,
            {"proposals": progress.proposals, "failed_waveforms": progress.failed},
        )
    logging.getLogger(__name__).info(
        "%d new templates from %d proposals; %d waveforms failed",
        len(new),
        progress.proposals,
        progress.failed,
    )


def _restored(state: State | None) -> Progress:
    if state is None:
        return Progress()
    return Progress(
        [state["accepted"]],
        int(state["proposals"]),
        int(state["failed"]),
        int(state["stretch"]),
        state["recent"],
        state["audit"],
    )


def _region(space: Space, args: argparse.Namespace) -> Space:
    if args.band:
        cells = read_document(args.band[0], "bands")["cells"]
        if not args.band[1].isdigit() or int(args.band[1]) >= len(cells):
            raise InputError(f"--band: {args.band[0]} has cells 0 to {len(cells) - 1}, not {args.band[1]}")
        cell = cells[int(args.band[1])]
        space = replace(space, chirp_mass=tuple(cell["chirp_mass"]), mass_ratio=tuple(cell["mass_ratio"]))
    if args.mchirp:
        (low, high), whole = args.mchirp, space.extent()["chirp_mass"]
        if low > high:
            raise InputError(f"--mchirp: the range is reversed: {low:g} is above {high:g}")
        space = replace(space, chirp_mass=(max(low, space.chirp_mass[0]), min(high, space.chirp_mass[1])))
        if space.is_empty:
            raise InputError(
                f"--mchirp {low:g} {high:g} leaves the space empty: its chirp masses "
                f"are {whole[0]:.4g} to {whole[1]:.4g}"
            )
    return space
