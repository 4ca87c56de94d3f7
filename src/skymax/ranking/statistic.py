"""The interface of a ranking statistic: how an event gets its rank. `registry` finds them by name.

An event first has a prerank (see `candidates.prerank`), then perhaps a quick rank, and last its full ranking.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from skymax.bank.prior import Prior
from skymax.config import Config
from skymax.filter.chunks import DetectorData
from skymax.filter.singles import Singles
from skymax.filter.triggers import Triggers
from skymax.parallel import parallel_map
from skymax.physics.grid import NoiseBand
from skymax.physics.network import Network
from skymax.physics.parameters import Array
from skymax.ranking.events import RankedEvents
from skymax.ranking.glitch_model import GlitchModel
from skymax.ranking.penalties import Penalties
from skymax.ranking.pre_candidates import PreCandidates
from skymax.ranking.simulation import Trials
from skymax.waveforms.basis import TemplateBasis
from skymax.waveforms.templates import Templates

Advance = Callable[[int], object]  # tells a progress bar that so many more events are done
Result = TypeVar("Result")


@dataclass(frozen=True)
class RecordedData:
    """What a statistic may look at to rank events in recorded strain. The lists are by detector.

    strain: the whitened strain
    penalties: what the statistic's `penalties` method gave
    usual_band: a typical noise curve of the data, in which to find templates that are alike
    whole_band: a band that covers those of all the data
    cores: how many processes `map` may use
    """

    strain: list[DetectorData]
    penalties: list[Penalties]
    glitch_models: list[GlitchModel]
    usual_band: NoiseBand
    whole_band: NoiseBand
    cores: int = 1

    def penalty(self, times: Array, power: Array) -> Array:
        """Return the ln B lost by events of ρ² `power` at those GPS `times`. All are (event, detector)."""
        return np.column_stack(list(map(Penalties.at, self.penalties, times.T, power.T)))

    def map(
        self, function: Callable[[int], Result], rows: Sequence[int], advance: Advance
    ) -> Iterator[tuple[int, Result]]:
        """Yield each of the `rows` with the `function` of it. Several cores may share the work."""
        for row, result in zip(rows, parallel_map(function, rows, self.cores), strict=True):
            yield row, result
            advance(1)


class RankingStatistic:
    """Ranks the events of one bank, in one set of detectors. The unshifted data and the slides share it.

    A statistic defines `rank` to search recorded strain, `trials` to rank simulated events, or both.

    label: what a threshold on it is called
    description: what a search's report says that the candidates are ranked by
    is_snr: whether it is like a network SNR; otherwise it is like the logarithm of a likelihood ratio
    uses_prior: whether it needs each template's prior
    needs_triggers: whether a simulated event counts only if it passes `single_threshold` in two detectors
    sure_quick_rank: an event with this `quick_rank` is ranked in full, however many others are louder
    recorded_cpu_s, simulated_cpu_s: about what one event costs, for the planner
    windows: (detector, detector), the coincidence windows, in seconds
    """

    label: ClassVar[str]
    description: ClassVar[str]
    is_snr, uses_prior, needs_triggers = True, False, True
    sure_quick_rank = -np.inf
    recorded_cpu_s, simulated_cpu_s = 0.003, 0.004

    def __init__(
        self, templates: Templates, detectors: tuple[str, ...], config: Config, prior: Prior | None
    ) -> None:
        self.templates, self.detectors, self.config, self._prior = templates, detectors, config, prior
        self.windows = Network(detectors).windows(config.background.timing_allowance)

    @classmethod
    def has(cls, method: str) -> bool:
        """Whether this statistic defines that optional method."""
        return getattr(cls, method) is not getattr(RankingStatistic, method)

    @classmethod
    def takes(cls, basis: TemplateBasis) -> bool:
        """Whether it can rank the events of templates with that `basis`."""
        return True

    @property
    def prior(self) -> Prior:
        assert self._prior, "a statistic that uses the prior must set uses_prior"
        return self._prior

    @staticmethod
    def penalties(singles: Singles, glitch_model: GlitchModel) -> Penalties:
        """What the moments of one detector's `singles` cost an event. They also lower its prerank."""
        return Penalties.none()

    def quick_rank(self, events: PreCandidates, data: RecordedData, advance: Advance) -> Array:
        """Optional: a rough ranking, better than the prerank, so that fewer events need a costly `rank`.

        Returns one value for each event, higher for a likelier signal. Its scale is free, since the cut on
        it is set by how often the data reach it.
        """
        raise NotImplementedError

    def rank(self, events: PreCandidates, data: RecordedData, advance: Advance) -> RankedEvents:
        """Optional: the full ranking of some events in recorded strain."""
        raise NotImplementedError

    def ranking_once_in(self, years: float, prerank: float) -> float:
        """About the ranking that Gaussian noise gives once in so many `years`, as it gives that `prerank`."""
        return float(np.sqrt(max(prerank + 2 * np.log(len(self.templates)), 0)))

    def trials(self, band: NoiseBand) -> Trials:
        """Optional: how simulated events are ranked and drawn, in the first detector's noise `band`."""
        raise NotImplementedError

    def reduced_chisq(self, events: RankedEvents, data: RecordedData, wanted: Array) -> Array:
        """The reduced χ², (event, detector), of the events where `wanted` is true. It is NaN for the rest."""
        chisq, template = np.full(events.snr.shape, np.nan), events.template[wanted]
        for d, strain in enumerate(data.strain):
            triggers = Triggers(template, events.times[wanted, d], events.snr[wanted, d])
            tested = strain.with_chisq(self.templates, triggers, self.config.data.chisq_bins, data.cores)
            chisq[wanted, d] = tested.reduced_chisq
        return chisq
