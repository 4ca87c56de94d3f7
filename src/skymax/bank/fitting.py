"""Fitting factors: each signal's best match over a bank.

Signals are taken in *windows*, which are groups of similar chirp time, so that only the nearby part of each
bank is held at once. `best_template` searches that part for each signal. A detector sees the signal
cos κ h+ + sin κ h×, times the size of its antenna pattern, and `kappa` is κ.
"""

import logging
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from skymax.bank.best_template import USUAL, BestTemplateFinder
from skymax.bank.fitted import FittingFactors
from skymax.bank.full_match import DetectorView
from skymax.bank.neighbours import chirp_time_groups, nearby, phase_space_for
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

_BATCH = 32  # signals that are sketched at once, unless their model is slow
_DEEP = USUAL._replace(depth=0.3)  # lists templates whose match is far below the best too


def fitting_factors(
    band: NoiseBand,
    model: Model,
    injections: Injections,
    banks: list[Templates],
    failures: Failures,
    advance: Callable[[int], object] = int,
    network: Mapping[str, NoiseBand] | None = None,
) -> FittingFactors:
    """Find each injection's best template in each bank, and its match: the paper's equation 44.

    band: the noise for the fast matches, which only choose the templates to try
    model: makes the signals
    failures: counts the signals that cannot be made; each bank is allowed the same share
    advance: is called with the number of signals in each finished batch, for a progress bar
    network: each detector's noise, by name. The default is the paper's one detector, in `band`.
    Raises a `WaveformError` if too many signals, or too many of one bank's templates, cannot be made.
    """
    network = network or {PAPER_NETWORK.reference: band}
    count, bands = len(injections), list(network.values())
    failures.expected += count
    signals = Templates.from_injections(injections, model, band.f_lower)
    # The model may have been switched to LAL, if the signals have tides or eccentricity.
    (model,) = signals.models
    # Signals and each bank are counted apart, so that a large bank cannot dilute the others' failures.
    bank_failures = [Failures(failures.allowed_share) for _ in banks]
    # The antenna patterns, and so `kappa` and `gain`, are (signal, detector).
    f_plus, f_cross, _ = np.stack([response(detector, injections) for detector in network], axis=-1)
    kappa, gain = np.arctan2(f_cross, f_plus), np.hypot(f_plus, f_cross)
    by_bank, template_id = np.full((count, len(banks)), np.nan), np.full((count, len(banks)), -1)
    sigma, overlap = np.full(count, np.nan), np.full(count, np.nan, complex)
    detector_sigma = np.full((count, len(network)), np.nan)
    detector_match = np.full((count, len(banks), len(network)), np.nan)
    chirp_times, used_proxies = signals.chirp_times(band.f_lower), False
    for rows in chirp_time_groups(chirp_times):
        # Each bank's templates near this window are sketched once, in a phase space that all share.
        near = [nearby(bank.chirp_times(band.f_lower), chirp_times[rows]) for bank in banks]
        near_banks = [bank[kept] for bank, kept in zip(banks, near, strict=True)]
        phase_space = phase_space_for(band, *near_banks, signals[rows])
        finders = [
            BestTemplateFinder(band, phase_space, bank, counter, len(rows))
            for bank, counter in zip(near_banks, bank_failures, strict=True)
        ]
        for batch in np.array_split(rows, -(-len(rows) // (1 if model.is_slow else _BATCH))):
            sketches = phase_space.sketch(model, signals.binaries[batch])
            failures.record(model.name, signals.binaries[batch], sketches.made)
            for n in np.flatnonzero(sketches.made):
                row = batch[n]
                source = signals[row : row + 1]
                views = [
                    DetectorView(noise, source, angle) for noise, angle in zip(bands, kappa[row], strict=True)
                ]
                signal = Signal(views, gain[row], sketches, int(n))
                for column, finder in enumerate(finders):
                    match, best = finder.best(signal)
                    by_bank[row, column] = detector_match[row, column] = match
                    if best >= 0:
                        # `best` counts within the nearby templates, and `near` gives its row in the bank.
                        template_id[row, column] = template = near[column][best]
                        if len(views) > 1:
                            # The search gave only the network's match. Each detector's is converged here.
                            (detector_match[row, column],) = signal.by_detector(banks[column][[template]])
                            by_bank[row, column] = signal.in_network(detector_match[row, column])
                sigma[row], detector_sigma[row] = np.linalg.norm(signal.sigma), signal.sigma
                overlap[row] = polarisation_overlap(views[0].wave(signal.steps[0])[0])
            advance(len(batch))
        used_proxies |= any(finder.uses_proxies for finder in finders)
    for counter in (failures, *bank_failures):
        counter.check()
    if used_proxies:
        logging.getLogger(__name__).warning(
            "time-domain templates are too slow to try them all, so these fitting factors are lower bounds"
        )
    return FittingFactors(by_bank, template_id, sigma, overlap, detector_sigma, detector_match)


def similar_templates(
    band: NoiseBand, bank: Templates, rows: Array, kappa: Array, count: int
) -> Iterator[tuple[int, list[Array]]]:
    """Find the templates that best match some of a bank's templates, when those are taken as signals.

    rows: (signal,), the templates that serve as signals
    kappa: (signal, angle), the angles (rad) at which each is seen
    Yields a signal's place in `rows`, and for each of its angles the rows of up to `count` other templates,
    best fast match first. The signals come in order of chirp time, without any that cannot be made.
    """
    chirp_times = bank.chirp_times(band.f_lower)
    for group in chirp_time_groups(chirp_times[rows]):
        near = nearby(chirp_times, chirp_times[rows[group]])
        phase_space = PhaseSpace(band, bank[near])
        # Any share of the templates may fail to be made.
        shortlister = Shortlister(phase_space, bank[near], Failures(1.0))
        for n in group:
            template = bank[[rows[n]]]
            sketches = phase_space.sketch(bank.models[template.model_index[0]], template.binaries)
            if sketches.made[0]:
                by_angle = [near[shortlister.candidates(sketches, 0, angle, _DEEP)[0]] for angle in kappa[n]]
                yield int(n), [others[others != rows[n]][:count] for others in by_angle]
