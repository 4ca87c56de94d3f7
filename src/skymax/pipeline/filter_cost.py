"""Estimates what it costs to filter with one bank, and to make a study's time slides. `cost` uses this.

The bare numbers are seconds or MB for each template, trigger, event or second of data that they multiply.
"""

import math
from typing import NamedTuple

import numpy as np

from skymax.coincidence.two_passes import first_threshold
from skymax.config import SIMULATED_GROUP_S, Config
from skymax.physics.parameters import YEAR_S
from skymax.pipeline.forecast import SCREENED_STEPS, FilterRate
from skymax.pipeline.search_rules import trigger_rate
from skymax.stages.cost import Cost, screening_mb
from skymax.waveforms.bank_kinds import BANK_KINDS

# The pilot times the plain filter, on short noise. These factors turn its times into those of a long run, and
# were fitted to the `paper` preset's jobs. `_TRANSFORMING` is the share of its time that the filter's model
# of costs counts, without the refining of triggers. `_LONG_GROUPS` scales the groups' overhead.
_TRANSFORMING, _LONG_GROUPS = 0.65, 0.45
_SCREENED_MAKING = 2.0  # the time to make a template and its part of a screen, over that to make it alone
_NOISE_S = 2e-5  # CPU seconds to simulate a second of noise
_SECOND_PASSES = 0.1  # in each detector, for each trigger of the first pass in any


class FilterCost(NamedTuple):
    """The costs for a bank of this `kind`, with so many `templates`, in that many `slices`.

    rate: the pilot's speed
    pace: a whole bank's time in the plain filter, over the pilot's for the same work
    """

    config: Config
    kind: str
    templates: float
    slices: int
    rate: FilterRate
    pace: float

    def per_template(self, seconds: float, remakes: int, threshold: float) -> float:
        """The CPU seconds for one template to filter so many `seconds`, if it is made `remakes` times."""
        rate, above = self.rate, threshold - self.config.background.single_threshold
        share = _TRANSFORMING * math.exp(np.interp(above, SCREENED_STEPS, np.log(rate.screened)))
        making, for_groups = remakes * rate.making, seconds * rate.for_groups / max(self.templates, 1)
        plain = self.pace * (making + seconds * rate.per_second + for_groups)
        return min(
            plain, _SCREENED_MAKING * making + share * seconds * rate.per_second + _LONG_GROUPS * for_groups
        )

    def filter_job(self, chunks: int) -> Cost:
        """The cost of filtering so many `chunks` of every detector with one slice."""
        seconds, remakes, memory = self._noise(chunks)
        count, threshold = self.templates / self.slices, self._first_threshold()
        triggers = count * seconds * trigger_rate(self.kind, threshold)
        work = count * self.per_template(seconds, remakes, threshold) + _NOISE_S * seconds
        memory += 3e-4 * self.templates + 1e-4 * triggers + screening_mb(count)
        return Cost(2e-6 * self.templates + work, memory, 3.6e-5 * triggers)

    def slides_job(self) -> Cost:
        """The cost of one slice's time slides, with any second pass: see `coincidence.two_passes`."""
        seconds, remakes, noise_mb = self._noise(self.config.background.chunks)
        again, rate = self._second_pass()
        triggers, events = self.templates / self.slices * seconds * rate, self.events() / self.slices
        memory = 3e-4 * self.templates + 2e-4 * triggers + 1e-4 * events
        disk = 2.6e-5 * events + 3.6e-5 * min(triggers, 2 * events)
        sliding = Cost(2e-6 * self.templates + 1e-6 * triggers, memory, disk)
        if not again:
            return sliding
        # The second pass's templates lie too far apart to be screened.
        work = again * self.templates * (remakes * self.rate.making + seconds * self.rate.per_second)
        work += _LONG_GROUPS * seconds * self.rate.for_groups
        return sliding.plus(Cost(work / self.slices + _NOISE_S * seconds, noise_mb, 0))

    def events(self) -> float:
        """The number of coincidences that all the slides keep, at most."""
        options = self.config.background
        triggers = options.chunks * options.chunk_duration * self._second_pass()[1]
        return min(options.max_coincidences, self.templates * triggers**2 * self._window / options.slide_step)

    @property
    def _window(self) -> float:
        """The whole range (s) of a coincidence's delay, summed over the pairs of detectors."""
        return 2 * np.triu(self.config.coincidence_windows, 1).sum()

    def _noise(self, chunks: int) -> tuple[float, int, float]:
        """The seconds in all detectors' `chunks`, how often templates are made for them, and their MB."""
        config, detectors = self.config, self.config.network.detectors
        seconds = len(detectors) * chunks * config.background.chunk_duration
        # Templates are made afresh for each distinct noise curve, and for each `SIMULATED_GROUP_S` of it.
        curves = len({config.noise.source(detector) for detector in detectors})
        remakes = curves * math.ceil(seconds / curves / SIMULATED_GROUP_S)
        return seconds, remakes, 0.02 * min(seconds, SIMULATED_GROUP_S)

    def _first_threshold(self) -> float:
        """The threshold of the `filter` jobs, from a rough estimate of the ranking cut."""
        config, kind, x = self.config, BANK_KINDS[self.kind], 0.0
        if config.counted_far is None:
            return config.background.single_threshold
        # Two triggers above an SNR of 5 have a ρ² of 50 + 2x or more for the share (1 + x) e^(-x) of the
        # time. Each further filter adds a factor of ρ² to each detector's tail.
        pairs = YEAR_S * self._window * max(self.templates, 1) * kind.trigger_hz**2
        for _ in range(4):
            x = max(
                math.log(pairs * (1 + x) * (1 + x / 25) ** (2 * kind.usual_filters - 2) / config.counted_far),
                0,
            )
        threshold = first_threshold(math.sqrt(50 + 2 * x), len(config.network.detectors), kind.basis.rule)
        return max(threshold, config.background.single_threshold)

    def _second_pass(self) -> tuple[float, float]:
        """The share of the templates that a detector filters again, and a template's mean trigger rate."""
        options, threshold = self.config.background, self._first_threshold()
        rate = trigger_rate(self.kind, threshold)
        if threshold == options.single_threshold:
            return 0.0, rate
        again = -math.expm1(-_SECOND_PASSES * rate * self._noise(options.chunks)[0])
        return again, rate + again * trigger_rate(self.kind, options.single_threshold)
