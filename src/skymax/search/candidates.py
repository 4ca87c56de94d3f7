"""Candidates in real data, ranked against the time slides."""

from dataclasses import dataclass, replace

import numpy as np

from skymax.config import Background
from skymax.physics.detectors import DETECTORS
from skymax.physics.parameters import Array, Table
from skymax.physics.strain import Strain
from skymax.search.background import YEAR_S
from skymax.search.chisq import ChiSquared, reweighted_snr
from skymax.search.coincidence import Ring, coincide, floor_for
from skymax.search.triggers import Triggers

# A template can peak this long (s) outside the seconds that an injection mask marks.
_INJECTION_MARGIN_S = 0.1


@dataclass(frozen=True, eq=False)
class Candidates(Table):
    """Best first. `end_time`, `snr` and `reduced_chisq` have a column for H1 and one for L1.

    `far` is per year. `far_kind` is "counted", "upper bound" if no slide is as loud, or "lower bound"
    if the candidate is quieter than the slides that were kept.
    """

    ranking: Array
    far: Array
    far_kind: Array
    template_id: Array
    end_time: Array
    snr: Array
    reduced_chisq: Array

    @property
    def network_snr(self) -> Array:
        return np.linalg.norm(self.snr, axis=1)


def rank(
    singles: list[Triggers], chisq: list[ChiSquared], reweight: bool, ring: Ring, settings: Background
) -> Candidates:
    """The clustered coincidences of H1's and L1's triggers. The slides keep the candidates' own triggers."""
    h1, l1 = (
        replace(t, snr=reweighted_snr(t.snr, c.reduced).astype(np.float32)) if reweight else t
        for t, c in zip(singles, chisq, strict=True)
    )
    window = settings.coincidence_window
    floor = floor_for(h1, l1, ring, window, settings.max_coincidences)
    shifted = coincide(h1, l1, ring, window, floor)[0]
    shifted = shifted[shifted.loudest_rows(settings.cluster_window)]
    background = np.sort(shifted.snr[shifted.slide != 0])

    events, rows = coincide(h1, l1, Ring(ring.spans, 1), window)
    # The ring joins the two sides of a gap, which are not coincident in real time.
    real = np.flatnonzero(np.abs(events.time - l1.end_time[rows[1]]) <= 1.001 * window)
    kept = real[events[real].loudest_rows(settings.cluster_window)]
    kept = kept[np.argsort(-events.snr[kept], kind="stable")]
    ranking, rows = events.snr[kept], rows[:, kept]
    louder = len(background) - np.searchsorted(background, ranking)
    kinds = np.select([ranking < floor, louder == 0], ["lower bound", "upper bound"], "counted").astype(
        object
    )

    def both(columns: list[Array]) -> Array:
        return np.column_stack([column[own] for column, own in zip(columns, rows, strict=True)])

    return Candidates(
        ranking, np.maximum(louder, 1) * YEAR_S / ring.background_time, kinds, h1.template_id[rows[0]],
        both([t.end_time for t in singles]), both([t.snr for t in singles]), both([c.reduced for c in chisq]),
    )  # fmt: skip


def injection_labels(candidates: Candidates, strains: list[Strain]) -> list[str]:
    """For each candidate, the hardware injections that it lies in, as in "H1:CBC L1:CBC", or else ""."""
    labels: list[dict[str, None]] = [{} for _ in range(len(candidates))]
    for detector, strain, times in zip(DETECTORS, strains, candidates.end_time.T, strict=True):
        for start, end, kind in strain.hardware_injections:
            for row in np.flatnonzero(
                (times > start - _INJECTION_MARGIN_S) & (times < end + _INJECTION_MARGIN_S)
            ):
                labels[row][f"{detector}:{kind}"] = None
    return [" ".join(own) for own in labels]
