"""A pilot of some seconds: the real placement, fitting factors and filter, on thin slabs of one space."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.bank.placement import Placement, Progress
from skymax.bank.slabs import Layer, Slab, layers, with_masses_scaled
from skymax.config.spaces import KINDS, CrossCheck
from skymax.filter.grouping import make_groups
from skymax.filter.running import filter_excerpts
from skymax.physics.parameters import BINARY, Bank, chirp_mass, chirp_time
from skymax.physics.population import draw_injections
from skymax.pipeline.forecast import Filling, FilterRate, FittingRate, Pilot
from skymax.stages.bank.placing import whole_placement
from skymax.stages.context import Context
from skymax.stages.quiet import quietly
from skymax.strain.sources import Simulated
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

# A slab that has not converged by then is extrapolated.
_MOST_PROPOSALS, _MOST_SECONDS = 24_000, 2.0
_CURVE_POINTS = 40
_SHORT_NOISE_S, _LONG_NOISE_S = 16, 256
_TYPICAL, _FILTERED, _SIGNALS, _SLOW_ONES = 8, (32, 192), 40, 2
_FASTEST_FILTER = 1e-7  # CPU seconds for a template and a second of data
_GROUPS_PER_S = (
    3  # of chirp time, in a sparse bank; a dense one has so many templates that they are no matter
)
_FITTED_TEMPLATES = 1500


def measure(context: Context) -> Pilot:
    """The jobs will give any warnings that are due, so the pilot gives none."""
    with quietly():
        return _measure(context)


def _measure(context: Context) -> Pilot:
    own, band = context.space, context.band()
    placements = {kind: whole_placement(context, kind) for kind in own.kinds}
    fillings: dict[str, list[Filling]] = {kind: [] for kind in own.kinds}
    banks: list[dict[str, Bank]] = []
    cut = layers(placements["precessing"])
    nothing = Templates.of(np.zeros(0, BINARY), placements["aligned"].model)
    for whole in placements.values():  # loads the kernels, so that the slabs' times are their own
        _fill(Slab.of(replace(whole, convergence=1.0, minimal_match=0.5, fineness=None), cut[0]), nothing)
    for layer in cut:
        placed = nothing
        banks.append({})
        for kind, whole in placements.items():
            filling, placed = _fill(
                Slab.of(whole, layer), placed.proxies() if BANK_KINDS[kind].seed_kind else nothing
            )
            fillings[kind].append(filling)
            # A slab that the aligned templates cover still needs something to time.
            rows = placed.binaries if len(placed) else whole.propose(8, "spare")[0]
            banks[-1][kind] = whole.model.basis.bank_of(rows, whole.model.name, band.f_lower)
    signals = own.region().draw(
        np.random.default_rng(0), 1000, precessing=False, chirp_times=False, f_ref=band.f_lower
    )
    length = float(chirp_time(chirp_mass(signals), band.f_lower).mean())
    nearest = int(np.argmin([abs((layer.low + layer.high) / 2 - length) for layer in cut]))
    fitting = (context, placements["precessing"], cut[nearest], banks[nearest], length)
    return Pilot(
        fillings,
        {
            kind: _filter_rate(context, kind, [bank[kind] for bank in banks], cut[-1].high - cut[0].low)
            for kind in own.kinds
        },
        {label: _fitting_rate(*fitting, check) for label, check in ({"": None} | own.cross_checks).items()},
        {kind: len(whole.stretches()) for kind, whole in placements.items()},
    )


def _fill(slab: Slab, seeds: Templates) -> tuple[Filling, Templates]:
    progress = Progress()
    for _ in slab.run(seeds, progress, Failures(1.0)):
        if progress.proposals + progress.failed > _MOST_PROPOSALS or slab.spent() > _MOST_SECONDS:
            break
    numbers = np.concatenate(slab.acceptances)
    proposals = np.unique(np.geomspace(1, max(progress.proposals, 2), _CURVE_POINTS).round())
    filling = Filling(
        slab.layer.depth_rad, slab.layer.squeeze, proposals.tolist(),
        np.searchsorted(numbers, proposals).tolist(), slab.spent(), progress.stretch > 0,
    )  # fmt: skip
    return filling, Templates.of(np.concatenate(progress.accepted), slab.model)


def _seconds(work: Callable[..., object], *arguments: Any) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def _filter_rate(context: Context, kind: str, slabs: list[Bank], span: float) -> FilterRate:
    """From few and from many copies of some typical templates. The bank spans `span` s in chirp time."""
    band, own, detector = context.band(), context.config.background, context.config.network.reference
    bank = context.read_bank(given) if (given := context.space.bank(kind).bank) else Bank.join(slabs)
    if not len(bank):
        return FilterRate(0.0, 0.0, 0.0)
    masses = chirp_mass(bank.binaries)
    typical = context.templates(bank[np.random.default_rng(0).integers(len(bank), size=_TYPICAL)], band)
    few, many = (1, _SLOW_ONES) if any(model.is_slow for model in typical.models) else _FILTERED
    copies = typical[np.arange(many) % _TYPICAL]
    # No two are quite alike, or one would be made for all.
    factors = np.median(masses) / chirp_mass(copies.binaries) * (1 + 1e-7 * np.arange(many))
    copies = replace(copies, binaries=with_masses_scaled(copies.binaries, factors))

    def seconds(count: int, duration: int) -> float:
        noise = [Simulated({detector: band}, 0, [0], duration).excerpt(detector, 0)]
        job = (copies[:count], band, noise, own.single_threshold, own.trigger_window, Failures(1.0))
        return _seconds(filter_excerpts, *job)

    seconds(1, _SHORT_NOISE_S)  # loads the kernels
    short, long, fewer = (
        seconds(*size) for size in ((many, _SHORT_NOISE_S), (many, _LONG_NOISE_S), (few, _LONG_NOISE_S))
    )
    marginal = np.clip((long - fewer) / (many - few), 0.3 * long / many, long / many)
    # Little of the short run's time is filtering. The bound holds where making is nearly everything.
    making = min(marginal * short / long, marginal - _LONG_NOISE_S * _FASTEST_FILTER)
    for_a_group = (long - many * marginal) / len(make_groups(copies, band))
    return FilterRate(
        making, (marginal - making) / _LONG_NOISE_S, (1 + span * _GROUPS_PER_S) * for_a_group / _LONG_NOISE_S
    )


def _fitting_rate(
    context: Context,
    whole: Placement,
    layer: Layer,
    banks: dict[str, Bank],
    length: float,
    check: CrossCheck | None,
) -> FittingRate:
    """From a slab's templates and signals, with their masses scaled to the signals' mean `length` (s)."""
    band, model = context.band(), context.model((check or context.space.models).signal)
    count = _SLOW_ONES if model.is_slow else _SIGNALS
    drawn = np.resize(Slab.of(whole, layer).propose(8 * _SIGNALS, "signals")[0], count + 1)
    factor = (length / np.median(chirp_time(chirp_mass(drawn), band.f_lower))) ** -0.6
    drawn = model.adopt(with_masses_scaled(drawn, factor), whole.model.name)
    signals = draw_injections(context.space.region(), np.random.default_rng(0), len(drawn), band.f_lower)
    signals = replace(signals, binaries=model.started(drawn, band.f_lower))
    templates = [
        context.templates(
            replace(
                some := banks[kind][:_FITTED_TEMPLATES], binaries=with_masses_scaled(some.binaries, factor)
            ),
            band,
            check.template if check else None,
        )
        for kind in (check.kinds if check else KINDS)
    ]

    def seconds(rows: slice, against: list[Templates]) -> float:
        job = (band, model, signals[rows], against, Failures(1.0), int, context.observers())
        return _seconds(fitting_factors, *job)

    seconds(slice(1), [own.proxies()[:1] for own in templates])  # loads the kernels and the model
    for_proxy = [own.proxies() for own in templates]
    sketching = max(seconds(slice(1), for_proxy) - seconds(slice(1), [own[:32] for own in for_proxy]), 0.0)
    each = (seconds(slice(1, None), templates) - sketching) / count
    return FittingRate(max(each, 1e-3), max(sketching / sum(map(len, templates)), 3e-6))
