"""The step that places templates, over a whole space or in one *cell* of it (a range of masses).

It joins `bank.placement` to the config, the seed banks, the checkpoints and the progress bar. The flag
`--band` names a cell, but a `band` in the code is a `NoiseBand`. A *weighted* kind of bank is finer where
more of the population's detections are: see `bank.fineness`.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skymax.bank.fineness import Fineness
from skymax.bank.placement import Placement, Progress
from skymax.config.spaces import WEIGHTED_KINDS, PlacementModels, TemplateModels
from skymax.errors import InputError
from skymax.formats.bank import write_bank
from skymax.formats.checkpoint import Checkpoint, State
from skymax.formats.config import override
from skymax.formats.documents import read_document
from skymax.physics.parameters import BINARY, Bank, chirp_mass, chirp_time
from skymax.physics.spaces import Space
from skymax.stages import dependencies
from skymax.stages.context import BankInput, Context
from skymax.stages.progress import progress_bar
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.basis import basis_of
from skymax.waveforms.templates import note_higher_modes

# Enough proposals for the coarse bank to map the density in each cell, however soon it converges.
_COARSE_PROPOSALS_PER_CELL = 1000
_POPULATION_DRAWS = 100_000  # that tell a weighted bank where the detections are
_BAR = "{percentage:3.0f}% converged |{bar}| {elapsed} gone, {remaining} left{postfix}"
_log = logging.getLogger(__name__)


def whole_placement(context: Context, kind: str) -> Placement:
    """Set up the placement of one `kind` of bank over the whole space, without running it."""
    settings, region, model = context.space.bank(kind), context.space.region(), context.placement_model(kind)
    # A bank of higher modes has a use without precession, so its model decides.
    precessing = BANK_KINDS[kind].precesses and (model.precesses or not model.basis.orders)
    if precessing and not model.precesses:
        raise InputError(f"models.placement.{kind}: {model.name} does not precess")
    targets = settings.minimal_match, settings.convergence
    placement = Placement(region, context.band(), model, precessing, *targets, context.config.seed)
    if kind not in WEIGHTED_KINDS:
        return placement
    from skymax.stages.detections import draw_prior
    from skymax.stages.study.injections import spins_of

    # All the weighted kinds follow the same draws, so that they are equally fine. So many need a quick model.
    weighing = context.placement_model("harmonic")
    if not weighing.record.fast_form:
        weighing = replace(weighing, name=PlacementModels().precessing)
    drawn = draw_prior(context, weighing, _POPULATION_DRAWS, "fineness")
    fineness = Fineness.of(region, drawn.sources.binaries, drawn.weight, 1 - settings.minimal_match)
    spins = None if context.space.broad_prior else spins_of(context.space)
    return replace(placement, fineness=fineness, spins=spins)


def place(
    context: Context,
    kind: str,
    output: Path | None,
    *,
    seed_banks: Sequence[BankInput] = (),
    mchirp: Sequence[float] | None = None,
    cell: tuple[Path | str, str] | None = None,
    convergence: float | None = None,
    coarse: bool = False,
    forecast: float | None = None,
    checkpoint_every: float = 30.0,
) -> Bank:
    """Place and return the new templates that, with those of `seed_banks`, cover the space.

    kind: the kind of bank, such as "aligned"
    output: the file to write, if any; an interrupted placement resumes from its checkpoint
    mchirp: place only in this range of chirp mass, in solar masses
    cell: place only in one cell, given as a file from `split_into_bands` and the cell's number
    convergence: stop at fewer than one acceptance in this many proposals; by default the config's
    coarse: whether this is the quick first bank, which only shows how to cut the space into cells
    forecast: warn if the bank grows beyond this many templates
    checkpoint_every: in seconds
    """
    settings, band = context.space.bank(kind), context.band()
    if mchirp and kind in WEIGHTED_KINDS:
        # A weighted bank shares its mismatch out over the population, so the space itself is narrowed to this
        # range, and not only the placement.
        limits = {"chirp_mass": _region(context.space.region(), None, mchirp).extent()["chirp_mass"]}
        context = Context(override(context.config, {"spaces": {context.name: limits}}), context.name)
    whole = whole_placement(context, kind)
    note_higher_modes([model := whole.model])
    placement = replace(
        whole,
        space=_region(whole.space, cell, mchirp),
        convergence=convergence or (settings.coarse_convergence if coarse else settings.convergence),
        min_proposals=_COARSE_PROPOSALS_PER_CELL * settings.cells if coarse else 0,
    )
    # The seeds are those templates of the seed banks that are near enough in chirp time to cover some of the
    # region. The empty bank is there in case there are no seed banks.
    near = [Bank.of(np.zeros(0, BINARY), "", band.f_lower)]
    for seed_bank in [*seed_banks, *([settings.seed_bank] if settings.seed_bank else [])]:
        bank = context.read_bank(seed_bank)
        if (basis := basis_of(bank, model.basis)) is not model.basis:
            name = "a seed bank" if isinstance(seed_bank, Bank) else seed_bank
            raise InputError(f"{name}: {basis.name} templates cannot seed {model.basis.name} ones")
        near.append(bank[placement.is_near(chirp_time(chirp_mass(bank.binaries), band.f_lower))])
    seeds = Bank.join(near)
    provenance = context.provenance(
        dependencies.placing(context.config, context.name, kind),
        kind=kind,
        convergence=placement.convergence,
        min_proposals=placement.min_proposals,
        region=placement.space.extent(),
        seeds=seeds.digest(),
    )
    # A seed covers what its own model covers. The config's template models only apply after placement, so
    # an empty `TemplateModels` keeps them out. A time-domain model gives way to its fast proxy model.
    templates = context.templates(seeds, band, TemplateModels()).proxies()
    with (
        Checkpoint(output, provenance, checkpoint_every) as checkpoint,
        progress_bar(1, "", bar_format=_BAR) as bar,
    ):
        progress = _restored(checkpoint.load())
        for _ in placement.run(templates, progress, context.failures()):
            if forecast and progress.templates > forecast:
                _log.warning(
                    "this placement has run beyond its forecast of at most %d templates, and is %.0f%% "
                    "converged; the study will cost more than `skymax plan` said",
                    forecast, 100 * placement.share_converged(progress),
                )  # fmt: skip
                forecast = None  # so that it warns only once
            bar.set_postfix_str(
                f"{progress.templates} templates, 1 in {progress.proposals_per_acceptance:.0f} accepted, "
                f"aiming at 1 in {placement.convergence:g}",
                refresh=False,
            )
            bar.update(max(placement.share_converged(progress) - bar.n, 0))
            checkpoint.save_if_due(lambda: vars(progress) | {"accepted": np.concatenate(progress.accepted)})
        bar.update(1 - bar.n)
        placed = model.basis.bank_of(np.concatenate(progress.accepted), model.name, band.f_lower)
        if output:
            counts: dict[str, Any] = {"proposals": progress.proposals, "failed_waveforms": progress.failed}
            write_bank(output, placed, provenance, counts)
    message = "%d new templates from %d proposals; %d waveforms failed"
    _log.info(message, len(placed), progress.proposals, progress.failed)
    return placed


def _restored(state: State | None) -> Progress:
    if state is None:
        return Progress()
    counts = {name: int(state[name]) for name in ("proposals", "failed", "stretch")}
    return Progress([state["accepted"]], recent=state["recent"], audit=state["audit"], **counts)


def _region(space: Space, cell: tuple[Path | str, str] | None, mchirp: Sequence[float] | None) -> Space:
    """Narrow the `space` to a `cell` and to a range `mchirp`, where those are given: see `place`."""
    if cell:
        path, number = cell
        cells = read_document(path, "bands")["cells"]
        if not (number.isdecimal() and float(number) < len(cells)):
            raise InputError(f"--band: {path} has cells 0 to {len(cells) - 1}, not {number}")
        limits = cells[int(number)]
        space = replace(space, chirp_mass=tuple(limits["chirp_mass"]), mass_ratio=tuple(limits["mass_ratio"]))
    if mchirp:
        (low, high), whole = mchirp, space.extent()["chirp_mass"]
        if low > high:
            raise InputError(f"--mchirp: the range is reversed: {low:g} is above {high:g}")
        space = replace(space, chirp_mass=(max(low, space.chirp_mass[0]), min(high, space.chirp_mass[1])))
        if space.is_empty:
            raise InputError(
                f"--mchirp {low:g} {high:g} leaves the space empty: its chirp masses "
                f"are {whole[0]:.4g} to {whole[1]:.4g}"
            )
    return space
