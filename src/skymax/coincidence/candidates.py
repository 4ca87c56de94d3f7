"""Candidates in real data, ranked against the time slides."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skymax.coincidence.events import Coincidences
from skymax.coincidence.rankings import Ranking
from skymax.coincidence.ring import Ring
from skymax.coincidence.slides import unshifted
from skymax.coincidence.tiers import Background, tiers
from skymax.config import BackgroundConfig
from skymax.filter.triggers import Triggers
from skymax.physics.network import Network
from skymax.physics.parameters import Array
from skymax.strain.series import Strain

LISTED_FAR = 1e5  # a year. A background and its candidates reach at least this far down.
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
    background: Background

    @classmethod
    def of(cls, events: Coincidences, background: Background, cluster_window: float) -> Self:
        events = events.clustered(cluster_window)
        events = events[np.argsort(-events.ranking, kind="stable")]
        return cls(events, *background.at(events.ranking), background)

    def __len__(self) -> int:
        return len(self.events)

    @property
    def template_id(self) -> Array:
        return self.events.template_id

    @property
    def network_snr(self) -> Array:
        return np.linalg.norm(
            np.nan_to_num([self.events.of(name).snr for name in self.events.triggers]), axis=0
        )


def rank(triggers: dict[str, Triggers], ranking: Ranking, ring: Ring, config: BackgroundConfig) -> Candidates:
    """The slides keep the candidates' own triggers."""
    windows = Network(tuple(triggers)).windows(config.timing_allowance)
    found = list(tiers(triggers, ranking, ring, config, LISTED_FAR))
    background = Background.of(
        np.concatenate([tier.events.ranking for tier in found]),
        np.concatenate([np.full(len(tier.events), tier.rate) for tier in found]),
        found[-1].floor,
        found[0].rate,
    )
    return Candidates.of(unshifted(triggers, ring.spans, windows, ranking), background, config.cluster_window)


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
