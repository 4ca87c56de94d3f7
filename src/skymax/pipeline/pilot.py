"""The pilot: a trial of some seconds that measures the size of a space's banks and the speed of its jobs.

It runs the real placement on thin slabs of the space (see `bank/slabs.py`), and then times the real filter
and fitting factors with the slabs' templates. `forecast` and `cost` scale its results up.
`forecast` also defines a *layer* and a *slab*. `Failures(1.0)` lets any share of a trial's waveforms fail.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.bank.placement import Placement, Progress
from skymax.bank.slabs import Layer, Slab, layers, with_masses_scaled
from skymax.config.spaces import KINDS, CrossCheck
from skymax.filter.filtering import Filter
from skymax.filter.grouping import Grouper
from skymax.filter.running import filter_excerpts
from skymax.physics.parameters import BINARY, Bank, chirp_mass, chirp_time
from skymax.physics.population import draw_injections
from skymax.pipeline.forecast import SCREENED_STEPS, Filling, FilterRate, FittingRate, Pilot
from skymax.stages.bank.placing import whole_placement
from skymax.stages.context import Context
from skymax.stages.quiet import quietly
from skymax.strain.sources import Simulated
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.failures import Failures
from skymax.waveforms.templates import Templates

# A slab that has not converged after _MOST_PROPOSALS, or after _MOST_SECONDS of CPU time, is extrapolated.
_MOST_PROPOSALS, _MOST_SECONDS = 24_000, 2.0
_CURVE_POINTS = 40  # in a slab's record of templates against proposals
_SHORT_NOISE_S, _LONG_NOISE_S = 16, 256
# The filter is timed on _TYPICAL_TEMPLATES templates, repeated to make a small and a large bank of _COPIES.
_TYPICAL_TEMPLATES, _COPIES = 8, (32, 192)
_SCREENED_TEMPLATES = 800  # the most for which a screen is designed
_SIGNALS = 40  # the fitting factors are timed on this many signals
_SLOW_WAVEFORMS = 2  # a slow model is timed on only this many templates or signals
_FASTEST_FILTER = 1e-7  # CPU seconds for a template and a second of data
# The filter's groups of templates for each second of chirp time, in a sparse bank. In a dense bank the
# groups' overhead is negligible beside the templates' cost.
_GROUPS_PER_S = 3
_FITTED_TEMPLATES = 1500  # the most templates of each bank against which the fitting factors are timed


def measure(context: Context) -> Pilot:
    """Run the pilot of the context's space. It logs no warnings, since the jobs will give them."""
    with quietly():
        return _measure(context)


def _measure(context: Context) -> Pilot:
    """Run a space's pilot: place banks in thin slabs, and time the filter and fitting factors with them."""
    space, band = context.space, context.band()
    placements = {kind: whole_placement(context, kind) for kind in space.kinds}
    fillings: dict[str, list[Filling]] = {kind: [] for kind in space.kinds}
    banks: list[dict[str, Bank]] = []
    all_layers = layers(placements["precessing"])
    no_templates = Templates.of(np.zeros(0, BINARY), placements["aligned"].model)
    for whole in placements.values():
        # A quick placement loads the kernels, so that loading is not counted in the slabs' times.
        quick = replace(whole, convergence=1.0, minimal_match=0.5, fineness=None)
        _fill(Slab.of(quick, all_layers[0]), no_templates)
    # Each layer's slab is filled with every kind of bank. A kind that adds to another comes straight after
    # it, so `placed` then holds its seeds.
    for layer in all_layers:
        placed = no_templates
        banks.append({})
        for kind, whole in placements.items():
            seeds = placed.proxies() if BANK_KINDS[kind].seed_kind else no_templates
            filling, placed = _fill(Slab.of(whole, layer), seeds)
            fillings[kind].append(filling)
            # A slab that the aligned templates cover still needs something to time.
            rows = placed.binaries if len(placed) else whole.propose(8, "spare")[0]
            banks[-1][kind] = whole.model.basis.bank_of(rows, whole.model.name, band.f_lower)
    # The fitting factors are timed in the layer that is nearest to the signals' mean chirp time.
    rng = np.random.default_rng(0)
    signals = space.region().draw(rng, 1000, precessing=False, chirp_times=False, f_ref=band.f_lower)
    mean_chirp_s = float(chirp_time(chirp_mass(signals), band.f_lower).mean())
    nearest = int(np.argmin([abs((layer.low + layer.high) / 2 - mean_chirp_s) for layer in all_layers]))
    range_s = all_layers[-1].high - all_layers[0].low
    filtering = {kind: _filter_rate(context, kind, [b[kind] for b in banks], range_s) for kind in space.kinds}
    set_up = (context, placements["precessing"], all_layers[nearest], banks[nearest], mean_chirp_s)
    checks = {"": None} | space.cross_checks
    fitting = {label: _fitting_rate(*set_up, check) for label, check in checks.items()}
    stretches = {kind: len(whole.stretches()) for kind, whole in placements.items()}
    return Pilot(fillings, filtering, fitting, stretches)


def _fill(slab: Slab, seeds: Templates) -> tuple[Filling, Templates]:
    """Fill a slab that already has the templates `seeds`. Returns how it filled, and the new templates."""
    progress = Progress()
    for _ in slab.run(seeds, progress, Failures(1.0)):
        if progress.proposals + progress.failed > _MOST_PROPOSALS or slab.spent() > _MOST_SECONDS:
            break
    # These are the numbers of the accepted proposals, so a search among them counts the templates so far.
    numbers = np.concatenate(slab.acceptances)
    proposals = np.unique(np.geomspace(1, max(progress.proposals, 2), _CURVE_POINTS).round())
    # A slab is placed as one stretch of chirp mass, so it has converged if `progress` has moved past that.
    filling = Filling(
        slab.layer.depth_rad, slab.layer.squeeze, proposals.tolist(),
        np.searchsorted(numbers, proposals).tolist(), slab.spent(), progress.stretch > 0,
    )  # fmt: skip
    return filling, Templates.of(np.concatenate(progress.accepted), slab.model)


def _cpu_seconds(work: Callable[..., object], *arguments: Any) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def _filter_rate(context: Context, kind: str, slabs: list[Bank], range_s: float) -> FilterRate:
    """Measure the filter's speed for one kind of bank.

    It times few and many copies of some typical templates, on short and long noise. The differences separate
    the costs of making a template, of filtering with it, and of each group of templates.

    slabs: the templates placed in each slab; a user's bank is used instead, if there is one
    range_s: the range of chirp times that the whole bank covers
    """
    band, detector = context.band(), context.config.network.reference
    threshold, window = context.config.background.single_threshold, context.config.background.trigger_window
    bank = context.read_bank(path) if (path := context.space.bank(kind).bank) else Bank.join(slabs)
    if not len(bank):
        return FilterRate(0.0, 0.0, 0.0)
    masses = chirp_mass(bank.binaries)
    rows = np.random.default_rng(0).integers(len(bank), size=_TYPICAL_TEMPLATES)
    typical = context.templates(bank[rows], band)
    few, many = (1, _SLOW_WAVEFORMS) if any(model.is_slow for model in typical.models) else _COPIES
    copies = typical[np.arange(many) % _TYPICAL_TEMPLATES]
    # All get the median chirp mass, but no two are quite alike, or the filter would make one for all.
    factors = np.median(masses) / chirp_mass(copies.binaries) * (1 + 1e-7 * np.arange(many))
    copies = replace(copies, binaries=with_masses_scaled(copies.binaries, factors))

    def seconds(count: int, duration: int) -> float:
        noise = [Simulated({detector: band}, 0, [0], duration).excerpt(detector, 0)]
        return _cpu_seconds(filter_excerpts, copies[:count], band, noise, threshold, window, Failures(1.0))

    seconds(1, _SHORT_NOISE_S)  # loads the kernels
    short, long = seconds(many, _SHORT_NOISE_S), seconds(many, _LONG_NOISE_S)
    fewer = seconds(few, _LONG_NOISE_S)
    # This is the time that one more template adds to the long run, kept to 30–100% of the mean for one.
    marginal = np.clip((long - fewer) / (many - few), 0.3 * long / many, long / many)
    # Little of the short run's time is filtering. The bound holds where making is nearly everything.
    making = min(marginal * short / long, marginal - _LONG_NOISE_S * _FASTEST_FILTER)
    # What the templates do not explain is the overhead of their groups: see `filter.grouping`.
    for_a_group = (long - many * marginal) / len(Grouper(copies, band).plain())
    for_groups = (1 + range_s * _GROUPS_PER_S) * for_a_group / _LONG_NOISE_S
    # Screening pays by how near the templates lie, so it is tried on neighbours in chirp mass.
    dense = bank if path else max(slabs, key=len)
    middle = np.argsort(np.abs((masses := chirp_mass(dense.binaries)) - np.median(masses)))
    screened = _screened_shares(context, context.templates(dense[middle[:_SCREENED_TEMPLATES]], band))
    return FilterRate(making, (marginal - making) / _LONG_NOISE_S, for_groups, screened)


def _screened_shares(context: Context, templates: Templates) -> list[float]:
    """Return `FilterRate.screened`, by the filter's own model of its costs, for some dense `templates`."""
    band, options, shares = context.band(), context.config.background, []
    grouper = Grouper(templates, band)
    group = max(grouper.to_screen(), key=lambda group: len(group.rows), default=None)
    if group is None or any(model.is_slow for model in templates.models):
        return [1.0] * len(SCREENED_STEPS)
    for step in SCREENED_STEPS:
        settings = options.single_threshold + step, options.trigger_window, options.lost_triggers
        screen = Filter(templates, band, [], *settings, Failures(1.0)).screen(group)
        shares.append(screen.cost / sum(plain.work for plain in grouper.plain(group.rows)) if screen else 1.0)
    return shares


def _fitting_rate(
    context: Context,
    whole: Placement,
    layer: Layer,
    banks: dict[str, Bank],
    length: float,
    check: CrossCheck | None,
) -> FittingRate:
    """Measure the speed of fitting factors, with one slab's templates and with signals drawn in that slab.

    whole, layer: the placement and the layer that define the slab
    banks: the slab's templates, by kind
    length: the mean chirp time (s) of the space's signals, to which all the masses are scaled
    check: the cross-check whose waveform models are timed, or None for the study's
    """
    band, model = context.band(), context.model((check or context.space.models).signal)
    count = _SLOW_WAVEFORMS if model.is_slow else _SIGNALS
    # One more signal is drawn than is timed: the first serves to load the kernels and to time the loading.
    drawn = np.resize(Slab.of(whole, layer).propose(8 * _SIGNALS, "signals")[0], count + 1)
    # The chirp time goes as the mass to the power -5/3.
    factor = (length / np.median(chirp_time(chirp_mass(drawn), band.f_lower))) ** -0.6
    drawn = model.adopt(with_masses_scaled(drawn, factor), whole.model.name)
    signals = draw_injections(context.space.region(), np.random.default_rng(0), len(drawn), band.f_lower)
    signals = replace(signals, binaries=model.with_startable_f_ref(drawn, band.f_lower))
    templates = []
    for kind in check.kinds if check else KINDS:
        bank = banks[kind][:_FITTED_TEMPLATES]
        bank = replace(bank, binaries=with_masses_scaled(bank.binaries, factor))
        templates.append(context.templates(bank, band, check.template if check else None))

    def seconds(rows: slice, against: list[Templates]) -> float:
        # `int` stands in for the progress bar's callback, and does nothing.
        job = (band, model, signals[rows], against, Failures(1.0), int, context.observers())
        return _cpu_seconds(fitting_factors, *job)

    # Loading is timed with fast proxy models in place of time-domain ones.
    proxies = [each.proxies() for each in templates]
    seconds(slice(1), [each[:1] for each in proxies])  # loads the kernels and the model
    # With one signal, what a larger bank adds is the time to load its templates.
    loading = max(seconds(slice(1), proxies) - seconds(slice(1), [each[:32] for each in proxies]), 0.0)
    per_signal = (seconds(slice(1, None), templates) - loading) / count
    # The least values keep the noise in these differences from giving a rate of 0 or less.
    return FittingRate(max(per_signal, 1e-3), max(loading / sum(map(len, templates)), 3e-6))
