"""Tables of the checks of `skymax search`. Each function yields a header and then rows."""

from typing import Any

import numpy as np
from recorded import Rows, recorded, with_error

_MONTHLY = ("1 a month", "10 a month", "100 a month")
# Schäfer et al. 2023, arXiv:2209.11146: Mpc at those rates, on a month of the third data set.
_ENTRIES = {"PyCBC, with no mass prior": (1577, 1630, 1734), "the best neural network": (1488, 1578, 1728)}
_OURS = {
    "challenge": "skymax: harmonic bank, the population's prior",
    "no_prior": "skymax: aligned bank, no mass prior",
}
_FLAWS = {"none": "Gaussian", "drift": "with drift", "blips": "with blips"}


def events() -> Rows:
    yield ["event", "SNRs", "place by `reweighted`", "place by `bayes`"]
    for name, own in sorted(recorded("event-check")["events"].items()):
        snrs = ", ".join(f"{detector} {snr:.1f}" for detector, snr in own["bayes"]["snr"].items())
        yield [name, snrs, *(own[ranking]["place"] for ranking in ("reweighted", "bayes"))]


def challenge() -> Rows:
    yield ["search", *(f"Mpc at {rate}" for rate in _MONTHLY), "volume over PyCBC's at 1 a month"]
    peer = next(iter(_ENTRIES.values()))[0]
    for name, label in _OURS.items():
        own = [recorded("mock-data-check")[name][rate] for rate in _MONTHLY]
        ratio = (own[0]["distance_mpc"] / peer) ** 3
        error = 3 * ratio * own[0]["error_mpc"] / own[0]["distance_mpc"]
        yield [
            label,
            *(with_error(x["distance_mpc"], x["error_mpc"], 0) for x in own),
            with_error(ratio, error, 2),
        ]
    yield from ([label, *own, f"{(own[0] / peer) ** 3:.2f}"] for label, own in _ENTRIES.items())


def _unshifted(trials: dict[str, dict[str, Any]]) -> Rows:
    """The header, and each trial's counts of candidates over the claimed ones."""
    yield [
        "noise",
        *(f"at {row['far_per_year']:,.0f} a year" for row in next(iter(trials.values()))["unshifted"]),
    ]
    for label, own in trials.items():
        yield [label, *(f"{row['found']} / {row['expected']:.1f}" for row in own["unshifted"])]


def flaws() -> Rows:
    trials = {label: recorded("mock-data-check")["flaws"]["flaws"][name] for name, label in _FLAWS.items()}
    header, *rows = _unshifted(trials)
    yield [*header, *(f"volume left at {rate}" for rate in _MONTHLY)]
    for row, own in zip(rows, trials.values(), strict=True):
        left = (own[rate]["distance_mpc"] / trials["Gaussian"][rate]["distance_mpc"] for rate in _MONTHLY)
        yield [*row, *(f"{share**3:.1%}" for share in left)]


def removal() -> Rows:
    own = recorded("mock-data-check")["flaws"]["removal"]
    yield ["rate over that without the signals", "median", "least", "most"]
    for key in ("far_with_signals_per_year", "far_per_year"):
        yield [f"`{key}`", *(f"{value:.3g}" for value in np.quantile(own[key], [0.5, 0, 1]))]
