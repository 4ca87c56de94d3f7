"""What single detectors add to a search, and whether p_astro is calibrated, from the files of one search.

The search is of noise alone, and has an injection campaign.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from skymax.formats.documents import read_document
from skymax.formats.search_files import read_tables
from skymax.physics.parameters import YEAR_S, Array
from skymax.ranking.events import RankedEvents
from skymax.sensitivity.campaign import Campaign
from skymax.significance.assessment import Assessment, Exposure
from skymax.significance.p_astro import LOUD_SNR
from skymax.strain.segments import within

_MONTH_S = 30 * 86400
# A day's singles cannot reach a rate much below 100 a month: see `significance.one_detector`.
_RATES_A_MONTH = (100, 1000)
_PLACES = (3, 10, 30)  # of the singles whose rates are tried on other time
_LOUD_SIGNALS_A_YEAR = 70.0  # of live time, above `LOUD_SNR`, which is about what O3 found
_BIN_EDGES = np.linspace(0, 1, 6)
_LEAST_P_ASTRO = 0.01  # the thousands of candidates below this would hide a fault in the lowest bin
_EXPERIMENTS = 200


@dataclass(frozen=True)
class Searched:
    """A finished search's ranked `events` and injected `signals`, and its `facts`, from search.json."""

    events: RankedEvents
    signals: Campaign
    facts: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self:
        def joined(step: str, kind: str, record: Any, table: str) -> Any:
            paths = sorted((folder / "work").glob(f"{step}-*.hdf"))
            return record.join([read_tables(path, kind, record, [table])[table] for path in paths])

        events = joined("events", "search events", RankedEvents, "events")
        signals = joined("injections", "campaign", Campaign, "signals")
        return cls(events, signals, read_document(folder / "search.json", "search"))

    @property
    def exposure(self) -> Exposure:
        """Its times. The shares of the volume are left at those of coincident time alone."""
        seconds = self.facts["live_time_by_detectors_s"]
        both, alone = seconds["H1 L1"], np.array([seconds.get(name, 0.0) for name in ("H1", "L1")])
        return Exposure(both, self.facts["background_time_s"] - alone.sum(), alone, alone + both, 0.0, both)

    @property
    def slides(self) -> RankedEvents:
        return self.events[(self.events.lone_detector < 0) & (self.events.weight > 0)]


def gain_from_singles(search: Searched) -> dict[str, Any]:
    """Return the volume times the time with single detectors, over that without, at equal false alarms."""
    signals, exposure, slides = search.signals, search.exposure, search.slides
    assessment = Assessment.of(search.events, exposure, 1.0, is_snr=False)
    shared = assessment.counts.shared_ranking(signals.ranking, signals.lone_detector)
    far = replace(signals, ranking=shared).far(assessment.significance.background)
    order, gains = np.argsort(-slides.ranking), {}
    for rate in _RATES_A_MONTH:
        false_alarms = rate * exposure.live_time / _MONTH_S
        threshold = np.interp(false_alarms, np.cumsum(slides.weight[order]), slides.ranking[order])
        without = signals.volume * ((signals.ranking > threshold) & (signals.lone_detector < 0))
        with_singles = signals.volume * (far <= rate * YEAR_S / _MONTH_S)
        ratio = with_singles.sum() / without.sum()
        error = np.linalg.norm(with_singles - ratio * without) / without.sum()
        gains[f"{rate} a month"] = {"ratio": ratio, "error": error}
    return {"alone_over_coincident_time": exposure.alone_s.sum() / exposure.coincident_s, "gains": gains}


def held_out_singles(search: Searched) -> list[dict[str, Any]]:
    """Count each detector's singles in the time that it shares, and predict those in its time alone.

    Each row has the `place` of a single among the first, and how many of the second it `found` as loud. That
    number is negative binomial, with the `share` of the time that was counted in.
    """
    events, exposure, rows = search.events, search.exposure, []
    for number, name in enumerate(("H1", "L1")):
        singles = events[events.lone_detector == number]
        # Every single is in the background. Those of the time alone are there again, as candidates.
        alone, counted = singles[singles.weight == 0].candidates(1.0), singles[singles.weight > 0]
        shared = counted[~np.isin(counted.time, singles.time[singles.weight == 0])]
        shared = shared[np.argsort(-shared.ranking)]
        share = exposure.coincident_s / exposure.live_s[number]
        for place in _PLACES:
            level = shared.ranking[np.searchsorted(np.cumsum(shared.weight), place)]
            found = int(np.sum(alone.ranking >= level))
            rows.append({"detector": name, "place": place, "share": share, "found": found})
    return rows


def calibration(search: Searched, coincident: Array, rng: np.random.Generator) -> list[dict[str, float]]:
    """Return, in bins of p_astro, the share of real signals that it claims, and the share that there is.

    A realistic rate gives too few signals in a day. So each experiment is a month of coincident time, whose
    noise candidates are drawn from the search's slides, and whose signals are drawn from its injections.
    Its p_astro is then worked out as a search does, with the rate inferred. The slides hold no signals.

    coincident: the GPS segments in which both detectors observed
    """
    signals, times = search.signals[within(search.signals.time, coincident)], search.exposure
    loud_volume, signals = signals.volume @ (signals.snr > LOUD_SNR), signals[np.isfinite(signals.ranking)]
    expected = signals.volume / loud_volume * _LOUD_SIGNALS_A_YEAR * _MONTH_S / YEAR_S
    slides = replace(search.slides, weight=search.slides.weight * _MONTH_S / times.coincident_s)
    month = Exposure(_MONTH_S, times.slides_s, np.zeros(2), np.full(2, _MONTH_S), 0.0, _MONTH_S)
    # `counts` has the candidates by (bin, slid event or injection), and `claimed` each bin's summed p_astro.
    counts, claimed = (
        np.zeros((len(_BIN_EDGES) - 1, len(slides) + len(signals))),
        np.zeros(len(_BIN_EDGES) - 1),
    )
    for _ in range(_EXPERIMENTS):
        noise, drawn = (np.repeat(np.arange(len(x)), rng.poisson(x)) for x in (slides.weight, expected))
        place, p_astro = _assessed(slides, noise, signals.ranking[drawn], month)
        kept = p_astro >= _LEAST_P_ASTRO
        bins = np.digitize(p_astro[kept], _BIN_EDGES[1:-1])
        np.add.at(counts, (bins, np.append(noise, len(slides) + drawn)[place[kept]]), 1)
        np.add.at(claimed, bins, p_astro[kept])
    # The experiments reuse both kinds, so the error comes from how often each one was drawn.
    total, is_real = counts.sum(axis=1), np.arange(counts.shape[1]) >= len(slides)
    real = counts @ is_real / total
    error = np.linalg.norm(counts * (is_real - real[:, None]), axis=1) / total
    rows = zip(_BIN_EDGES, total, claimed / total, real, error, strict=False)
    return [dict(zip(("from", "candidates", "claimed", "real", "error"), row, strict=True)) for row in rows]


def _assessed(slides: RankedEvents, noise: Array, rankings: Array, exposure: Exposure) -> tuple[Array, Array]:
    """Assess copies of the `slides`' rows `noise` as candidates, together with signals of those `rankings`.

    Returns each candidate's place among the `noise` and then the signals, and its p_astro.
    """
    candidates = slides[np.append(noise, np.zeros(len(rankings), int))]
    # The candidates are put 10 s apart, long before the slides' data.
    seconds = 10.0 * np.arange(len(candidates))
    candidates = replace(
        candidates, ranking=np.append(slides.ranking[noise], rankings), weight=np.zeros(len(candidates)),
        times=np.column_stack([seconds, seconds]),
    )  # fmt: skip
    assessment = Assessment.of(RankedEvents.join([slides, candidates]), exposure, 1.0, is_snr=False)
    return np.rint(assessment.candidates.time / 10).astype(int), assessment.odds.p_astro
