"""The tables of the checks against LAL, other seeds and long runs.

Each public function yields the header and the rows of the table of its name. See `write_tables`.
"""

import re
from collections import defaultdict
from typing import Any

from scripts.docs.recorded import Rows, recorded
from skymax.config.spaces import KINDS
from skymax.waveforms.registry import KNOWN, REFUSED, RETIRED

_CASES = {
    "xphm_signals": "IMRPhenomXPHM signals, mass ratios 3–10",
    "xphm_bank": "the same, against XHM and XPHM banks",
    "pv2_high_mass_ratio": "IMRPhenomPv2, mass ratios 15–20",
    "xp_bank": "IMRPhenomXP against XAS and XP banks",
    "et_heavy_5hz": "the same, for masses of 50–200 in the Einstein Telescope from 5 Hz",
}


def models() -> Rows:
    yield ["model", "traits", "rows that failed", "least match", "largest error in norm"]
    for name, result in sorted(recorded("model-check").items()):
        if "least_match" in result:
            record = KNOWN[name]
            traits = {
                "precessing": record.precesses,
                "higher modes": record.higher_modes,
                "tides": "lambda2" in record.extra_parameters,
                "eccentric": "eccentricity" in record.extra_parameters,
                "time domain": record.time_domain,
                "ignores `f_ref`": record.holds_at_start,
                "fast kernel": record.fast_form,
            }
            words = ", ".join(trait for trait, present in traits.items() if present)
            yield [
                name,
                words,
                result["failed_in_lal"] or "",
                f"{result['least_match']:.5f}",
                f"{result['largest_norm_error']:.2%}",
            ]


def refused_models() -> Rows:
    yield ["refused", "why"]
    causes = defaultdict(list)
    for name, result in sorted(recorded("model-check").items()):
        if "least_match" not in result:
            other = "LAL cannot make it as installed, as for lack of data files or of another package"
            causes[
                (REFUSED | RETIRED).get(name, other if "refused" in result else result.get("untested"))
            ].append(name)
    yield from ([", ".join(names), re.sub("^it ", "", cause)] for cause, names in causes.items())


def fitting_check() -> Rows:
    yield [
        "case",
        "templates",
        "fitting factors within 0.003",
        "their errors",
        "σ within 0.5%",
        "its largest error",
    ]
    for name, result in recorded("fitting-factor-check").items():
        yield [
            _CASES[name],
            " + ".join(f"{count:,}" for count in result["templates"]),
            f"{result['share_within_0.003_in_both_banks']:.1%} of {result['signals']}",
            "{least:+.4f} to {greatest:+.4f}".format(**result["fitting_factor_error"]),
            f"{result['share_of_sigma_within_0.5_percent']:.1%}",
            f"{result['largest_sigma_error']:.2%}",
        ]


def forecast_check() -> Rows:
    def pair(both: list[float], form: str) -> str:
        return " / ".join(format(value, form) for value in both)

    yield ["study", *(f"{kind} templates" for kind in KINDS), "CPU minutes", "memory (MB)"]
    for name, result in recorded("forecast-check").items():
        banks = [pair(both, ",") for both in result["templates"].values()]
        yield [f"`{name}`", *banks, pair(result["cpu_minutes"], ".1f"), pair(result["memory_mb"], ",.0f")]


def seed_check() -> Rows:
    record = recorded("seed-check")
    yield [
        "bank",
        *(f"seed {seed}" for seed in record["seeds"]),
        "scatter",
        "mean stated error",
        "of which sampling",
    ]
    for kind in KINDS:
        bank = record[kind]
        errors = (sum(bank[key]) / len(bank[key]) for key in ("stated_errors", "sampling_errors"))
        yield [
            kind,
            *(
                f"{value:.4f}"
                for value in (*bank["effective_fitting_factors"], bank["standard_deviation"], *errors)
            ),
        ]


def threshold_check() -> Rows:
    def off(bank: dict[str, Any]) -> str:
        return "{mean:+.3f}, {largest:.3f}".format(**bank["extrapolated_from_a_tenth_minus_counted"])

    def covered(bank: dict[str, Any]) -> str:
        shares = bank["coverage_of_90_percent_intervals"]
        return ", ".join(f"{shares[name]:.2f}" for name in ("counted", "extrapolated", "predicted"))

    lines = {
        "templates": lambda bank: f"{bank['templates']:,}",
        "counted threshold, where the long run has 30 independent events": lambda bank: (
            f"{bank['tail']['counted']['snr']:.3f}"
        ),
        "extrapolated from a tenth of the noise, minus that: mean, and the largest of ten": off,
        "predicted, minus that": lambda bank: (
            f"{bank['tail']['predicted']['snr'] - bank['tail']['counted']['snr']:+.3f}"
        ),
        "share of 90% intervals that cover the truth: counted, extrapolated, predicted": covered,
        "slides over prediction, by SNR": lambda bank: "; ".join(
            f"{ratio:.2f} at {snr}" for snr, ratio in bank["counted_over_predicted"].items()
        ),
        "unshifted events, and the mean in a slide": lambda bank: "{events}, {expected:.1f}".format(
            **bank["unshifted"]
        ),
    }
    yield ["", *KINDS]
    for label, line in lines.items():
        yield [label, *(line(recorded("threshold-check")[kind]) for kind in KINDS)]
