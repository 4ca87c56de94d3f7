"""What a ranking statistic must supply to rank simulated events, for sampled thresholds and for volumes.

A simulated event has no strain and no χ². It is a few SNR series (see `snr_series`) of a signal and of noise,
which are added at a series of rising amplitudes. That *amplitude scan* lets one draw serve every threshold.
"""

from typing import NamedTuple, Protocol

import numpy as np

from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.ranking.snr_series import Chosen, Filters, FilterSelection, Preview, SnrSeries, sample_rate
from skymax.waveforms.templates import Templates

TYPICAL_SNR = 8.0  # in the network, near the thresholds; an event's templates are chosen at this amplitude


def trial_rate(band: NoiseBand) -> int:
    """The sample rate (Hz) of a simulated event's SNR series."""
    return sample_rate(band.uniform(1.0).frequencies[-1])


class Trial(NamedTuple):
    """One trial signal of one template, and the amplitude scan on which it is ranked.

    directions: (detector, filter), the signal in each detector's unit filters, at an amplitude of 1
    delays: (detector,), its arrival times, in seconds
    scan_snrs: (step,), its network SNR at each step of the scan, rising
    amplitudes: (step, detector), the factor of its `directions` at each step
    choosing_amplitudes: (detector,), the amplitudes at which its templates and their windows are chosen
    weight: its importance weight: the trials' measure over that of the draws
    """

    directions: Array
    delays: Array
    scan_snrs: Array
    amplitudes: Array
    choosing_amplitudes: Array
    weight: float


class SeriesRanking(Protocol):
    """Ranks an event from the SNR series of the templates near it.

    selection: which filters and which of their series it needs
    scan_snrs: the recovered network SNRs at which an injected signal is ranked
    """

    selection: FilterSelection
    scan_snrs: Array

    def choose(self, rows: Array, power: Array, most: int, preview: Preview) -> Chosen:
        """Choose up to `most` of the bank's `rows`, which come best first, with their expected ρ² `power`.

        `preview` can tell roughly how loud they are in the event's data.
        """

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> Array:
        """The ranking of each sum of the data sets, or -∞. `amplitudes` is (sum, data set, detector)."""


class Trials(Protocol):
    """The trial signals from which `significance.sampling` finds a ranking's rate of false alarms.

    keeps_noise_along_signal: if not, that part of the noise is left out, and `density` allows for it
    lowest, step: the lowest ranking at which the rate is kept, and the step to the next
    """

    keeps_noise_along_signal: bool
    lowest: float
    step: float

    @property
    def ranking(self) -> SeriesRanking: ...

    @property
    def chance(self) -> Array:
        """How often each template is tried. These add up to 1."""

    def draw(self, rng: np.random.Generator, filters: list[Filters], templates: Templates, row: int) -> Trial:
        """Draw a trial of the bank's `row`, the one template in `templates`. `filters` are by detector."""

    def trend(self, snr: Array) -> Array:
        """How the ranking rises with a trial's network SNR, up to a nearly constant term."""

    def density(self, trial: Trial, snr: Array) -> Array:
        """The density of the trials' measure at each network SNR."""

    def rank(self, snr_series: SnrSeries, amplitudes: Array) -> tuple[Array, Array]:
        """The ranking, and the logarithm of the likelihood ratio (s), of each sum of the data sets."""
