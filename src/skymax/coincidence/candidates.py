"""Candidates in real data, ranked against the time slides."""

from dataclasses import dataclass

import numpy as np

from skymax.coincidence.events import Coincidences
from skymax.coincidence.rankings import Ranking
from skymax.coincidence.ring import Ring
from skymax.coincidence.slides import cluster, slide, unshifted
from skymax.config import BackgroundConfig
from skymax.filter.triggers import Triggers
from skymax.physics.network import Network
from skymax.physics.parameters import Array
from skymax.strain.series import Strain

# A template can peak this long (s) outside the seconds that an injection mask marks.
_INJECTION_MARGIN_S = 0.1


@dataclass(frozen=True, eq=False)
class Candidates:
    """Clustered unshifted `events`, best first.

    `far` is per year. `far_kind` is "counted", "upper bound" if no slide is as loud, or "lower bound"
    if the candidate is quieter than the slides that were kept.
    """

    events: Coincidences
    far: Array
    far_kind: Array

    def __len__(self) -> int:
        return len(self.events)

    @property
    def template_id(self) -> Array:
        return np.max([self.events.of(detector).template_id for detector in self.events.triggers], axis=0)

    @property
    def network_snr(self) -> Array:
        return np.linalg.norm(
            np.nan_to_num([self.events.of(name).snr for name in self.events.triggers]), axis=0
        )


def rank(triggers: dict[str, Triggers], ranking: Ranking, ring: Ring, config: BackgroundConfig) -> Candidates:
    """The slides keep the candidates' own triggers."""
    windows = Network(tuple(triggers)).windows(config.timing_allowance)
    background = cluster(
        [slide(triggers, ring, windows, config.max_coincidences, ranking)], config.cluster_window
    )
    shifted = np.sort(background.events.ranking[background.events.slide != 0])
    events = unshifted(triggers, ring.spans, windows, ranking).clustered(config.cluster_window)
    events = events[np.argsort(-events.ranking, kind="stable")]
    louder = len(shifted) - np.searchsorted(shifted, events.ranking)
    kinds = np.select(
        [events.ranking < background.floor, louder == 0], ["lower bound", "upper bound"], "counted"
    )
    return Candidates(events, np.maximum(louder, 1) / background.years, kinds.astype(object))


def injection_labels(candidates: Candidates, strains: dict[str, Strain]) -> list[str]:
    """For each candidate, the hardware injections that it lies in, as DETECTOR:KIND words, or else ""."""
    labels: list[dict[str, None]] = [{} for _ in range(len(candidates))]
    for detector, strain in strains.items():
        times = candidates.events.of(detector).end_time
        for start, end, kind in strain.hardware_injections:
            for row in np.flatnonzero(
                (times > start - _INJECTION_MARGIN_S) & (times < end + _INJECTION_MARGIN_S)
            ):
                labels[row][f"{detector}:{kind}"] = None
    return [" ".join(own) for own in labels]
