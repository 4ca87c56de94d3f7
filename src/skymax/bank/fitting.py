"""Fitting factors: each signal's best match over a bank."""

import logging
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from skymax.bank.best_template import USUAL, BestTemplateFinder
from skymax.bank.fitted import FittingFactors
from skymax.bank.full_match import Seen
from skymax.bank.neighbours import nearby, phase_space_for, windows
from skymax.bank.shortlist import Shortlister
from skymax.bank.signal import Signal
from skymax.bank.sketch import PhaseSpace
from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK, response
from skymax.physics.parameters import Array, Injections
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisation_overlap


def fitting_factors(
    band: NoiseBand,
    model: Model,
    injections: Injections,
    banks: list[Templates],
    failures: Failures,
    advance: Callable[[int], object] = int,
    network: Mapping[str, NoiseBand] | None = None,
) -> FittingFactors:
    """Each injection's best template in each bank, as the `network` sees it: the paper's equation 44.

    By default that is the paper's one detector. The fast matches use `band` for all.
    """
    count, network = len(injections), network or {PAPER_NETWORK.reference: band}
    failures.expected += count
    signals = Templates.from_injections(injections, model, band.f_lower)
    (model,) = signals.models
    # Signals and each bank are counted apart, so that a large bank cannot dilute the others' failures.
    bank_failures = [Failures(failures.allowed_share) for _ in banks]
    f_plus, f_cross, _ = np.stack([response(detector, injections) for detector in network], axis=-1)
    kappa, gain = np.arctan2(f_cross, f_plus), np.hypot(f_plus, f_cross)
    result = FittingFactors(
        np.full((count, len(banks)), np.nan),
        np.full((count, len(banks)), -1),
        np.full(count, np.nan),
        np.full(count, np.nan, complex),
        np.full((count, len(network)), np.nan),
        np.full((count, len(banks), len(network)), np.nan),
    )
    seconds, shortlisted = signals.chirp_times(band.f_lower), False
    for rows in windows(seconds):
        near = [nearby(bank.chirp_times(band.f_lower), seconds[rows]) for bank in banks]
        phase_space = phase_space_for(
            band, *(bank[kept] for bank, kept in zip(banks, near, strict=True)), signals[rows]
        )
        searches = [
            BestTemplateFinder(band, phase_space, bank[kept], counter, len(rows))
            for bank, kept, counter in zip(banks, near, bank_failures, strict=True)
        ]
        for batch in np.array_split(rows, -(-len(rows) // (1 if model.is_slow else 32))):
            sketches = phase_space.sketch(model, signals.binaries[batch])
            failures.record(model.name, signals.binaries[batch], sketches.made)
            for n in np.flatnonzero(sketches.made):
                row = batch[n]
                source = signals[row : row + 1]
                views = [
                    Seen(own, source, angle) for own, angle in zip(network.values(), kappa[row], strict=True)
                ]
                signal = Signal(views, gain[row], sketches, int(n))
                for column, search in enumerate(searches):
                    match, best = search.best(signal)
                    result.by_bank[row, column] = result.detector_match[row, column] = match
                    if best >= 0:
                        result.template_id[row, column] = template = near[column][best]
                        if views[1:]:
                            (result.detector_match[row, column],) = signal.by_detector(
                                banks[column][[template]]
                            )
                            result.by_bank[row, column] = signal.in_network(
                                result.detector_match[row, column]
                            )
                result.sigma[row], result.detector_sigma[row] = np.linalg.norm(signal.sigma), signal.sigma
                result.overlap[row] = polarisation_overlap(views[0].wave(signal.steps[0])[0])
            advance(len(batch))
        shortlisted |= any(search.uses_proxies for search in searches)
    for counter in (failures, *bank_failures):
        counter.check()
    if shortlisted:
        logging.getLogger(__name__).warning(
            "time-domain templates are too slow to try them all, so these fitting factors are lower bounds"
        )
    return result


def similar_templates(
    band: NoiseBand, bank: Templates, rows: Array, kappa: Array, count: int
) -> Iterator[tuple[int, list[Array]]]:
    """For each n, the `count` others that best match template `rows[n]`, at each angle in `kappa[n]`."""
    seconds = bank.chirp_times(band.f_lower)
    for window in windows(seconds[rows]):
        near = nearby(seconds, seconds[rows[window]])
        phase_space = PhaseSpace(band, bank[near])
        shortlister = Shortlister(phase_space, bank[near], Failures(1.0))
        for n in window:
            sketches = phase_space.sketch(
                bank.models[bank.model_index[rows[n]]], bank.binaries[rows[n] : rows[n] + 1]
            )
            if sketches.made[0]:
                found = [
                    near[shortlister.candidates(sketches, 0, k, USUAL._replace(depth=0.3))[0]]
                    for k in kappa[n]
                ]
                yield int(n), [others[others != rows[n]][:count] for others in found]
