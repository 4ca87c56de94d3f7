"""The chapter of a search's report that lists its candidates. A `row` here is one row of candidates.csv."""

import math

from skymax.physics.parameters import YEAR_S
from skymax.ranking.events import LISTED_FAR
from skymax.report import search_figures as figures
from skymax.report.page import Chapter, Exhibit
from skymax.report.search_result import LIKELY, Findings, Row
from skymax.significance.p_astro import LOUD_SNR
from skymax.significance.removal import CONFIDENT

# A candidate is in the catalogue if it is confident or a known event, or has a p_astro above `_NOTABLE`. So
# are the `_SHOWN_BELOW_CONFIDENT` best of the rest. The table that ends the page has up to
# `_SHOWN_AT_THE_END` more.
_NOTABLE, _SHOWN_BELOW_CONFIDENT, _SHOWN_AT_THE_END = 0.1, 5, 500
_SOURCE_HEADINGS = {"mass1_source": "m₁ (M☉)", "mass2_source": "m₂ (M☉)", "distance_mpc": "distance (Mpc)"}


def rate_text(far: float, kind: str = "counted", error: float = 0.0) -> str:
    """A false-alarm rate for the page: an upper bound, or a value with its relative error if it has one."""
    number = _two_digits(far) if far >= 1 else f"{far:.2g}"
    if kind == "upper bound":
        return f"< {number}"
    if far > LISTED_FAR:  # the slides are incomplete there
        return f"> {_two_digits(LISTED_FAR)}"
    return f"{number} ± {error / far:.0%}" if error else number


def by_detector(row: Row, column: str, digits: int) -> str:
    """A candidate's value of `column` in each of its detectors, as one text."""
    values = {detector: row[f"{detector}_{column}"] for detector in row["detectors"].split()}
    return ", ".join(f"{name} {value:.{digits}f}" for name, value in values.items() if value is not None)


def _two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.{max(1 - math.floor(math.log10(rounded)), 0)}f}"


def _entry(number: int, row: Row) -> Row:
    """A candidate as the page's tables show it. A column that is None in every row is left out."""

    def estimate(name: str) -> str | None:
        values = [row[name + end] for end in ("", "_low", "_high")]
        return "{} ({}–{})".format(*map(_two_digits, values)) if all(values) else None

    has_source = row["distance_mpc"] is not None
    return {
        "": f"{number}{' ★' * row['confident']}",
        "name": row["known_event"] or row["name"],
        "known": "yes" if row["known_event"] else None,
        "p_astro": "> 0.99" if row["p_astro"] > 0.99 else f"{row['p_astro']:.2f}",
        "false alarms a year": rate_text(row["far_per_year"], row["far_kind"], row["far_error_per_year"]),
        "SNR": by_detector(row, "snr", 1),
        **{heading: estimate(name) for name, heading in _SOURCE_HEADINGS.items()},
        "template's m₁, m₂ (M☉)": None if has_source else f"{row['mass1']:.1f}, {row['mass2']:.1f}",
        "UTC": row["utc"].replace("T", " ")[:-4],
        "GPS time": f"{row['gps_time']:.3f}",
        "hardware injection": row["hardware_injection"] or None,
    }


def _summary(findings: Findings, signal_rate: float | None) -> str:
    result, rows = findings.result, findings.result.candidates
    likely, confident = sum(row["p_astro"] > LIKELY for row in rows), sum(row["confident"] for row in rows)
    low, middle, high = map(_two_digits, findings.loud_signals)
    inferred = f"{low} to {high}, inferred with Jeffreys' prior from all the candidates, loud and quiet"
    basis = "from the given rate" if signal_rate else inferred
    sentences = [
        f"{result.templates:,} templates over {result.live_time:,.0f} s of data gave "
        f"{len(rows):,} candidates, of which {likely:,} {'has' if likely == 1 else 'have'} a p_astro over "
        f"{LIKELY:g}, and {confident:,} {'is' if confident == 1 else 'are'} confident (★).",
        "p_astro is the probability of being a signal. It rests on how common signals are. The number "
        f"with a network SNR above {LOUD_SNR:g} that is expected in this much data is {middle} ({basis}).",
        f"The background lasts {_duration(result.background_time)}, which limits how rare a candidate can be "
        "shown to be.",
        *(f"Beware: {note}." for note in findings.edge_notes),
    ]
    if injected := sum(bool(row["hardware_injection"]) for row in rows):
        sentences.append(
            f"{injected:,} candidates lie in hardware injections: test signals, put into the detectors."
        )
    if findings.has_higher_modes:
        sentences.append(
            "The templates have higher modes, so the SNR's maximisation over phase is approximate."
        )
    return " ".join(sentences)


def _duration(seconds: float) -> str:
    unit, size = next(
        (each for each in (("years", YEAR_S), ("days", 86400), ("hours", 3600)) if seconds >= 2 * each[1]),
        ("s", 1),
    )
    return f"{_two_digits(seconds / size)} {unit}"


def catalogue_chapters(findings: Findings, ranked_by: str, signal_rate: float | None) -> list[Chapter]:
    """Return the page's first chapter, and then its last one if there are more candidates to list."""
    numbered = list(enumerate(findings.result.candidates, 1))
    shown = {n for n, row in numbered if row["confident"] or row["known_event"] or row["p_astro"] > _NOTABLE}
    shown |= set([n for n, _ in numbered if n not in shown][:_SHOWN_BELOW_CONFIDENT])
    caption = (
        f"The candidates that matter, by {ranked_by}. One is confident if noise would give under "
        f"{CONFIDENT:g} false alarms as loud in the whole search."
    )
    if any(row["distance_mpc"] for _, row in numbered):
        caption += " The source-frame masses and the distance are rough: medians, with 90% intervals."
    table = Exhibit("candidates", caption, [_entry(n, row) for n, row in numbered if n in shown])
    first = Chapter(
        "Candidates",
        _summary(findings, signal_rate),
        [table, figures.against_background(findings, ranked_by)],
    )
    others = [_entry(n, row) for n, row in numbered if n not in shown][:_SHOWN_AT_THE_END]
    text = (
        f"The next {len(others):,}, of the {len(numbered):,} in candidates.csv. These are most likely noise."
    )
    last = Chapter("The other candidates", text, [Exhibit("other-candidates", f"By {ranked_by}.", others)])
    return [first, last] if others else [first]
