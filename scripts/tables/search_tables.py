"""Tables of the checks of `skymax search`. Each function yields a header and then rows."""

from typing import Any

from recorded import Rows, recorded, with_error

_MONTHLY = ("1 a month", "10 a month", "100 a month")
# Schäfer et al. 2023, arXiv:2209.11146: Mpc at those rates, on a month of the third data set.
_ENTRIES = {"PyCBC, with no mass prior": (1577, 1630, 1734), "the best neural network": (1488, 1578, 1728)}
_OURS = {
    "challenge": "skymax: harmonic bank, the population's prior",
    "no_prior": "skymax: aligned bank, no mass prior",
}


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


def flaws() -> Rows:
    record = recorded("mock-data-check")
    trials, rate = record["flaws"]["flaws"], _MONTHLY[0]

    def counts(own: dict[str, Any]) -> list[str]:
        return [f"{row['found']} / {row['expected']:.1f}" for row in own["unshifted"]]

    levels = (f"at {row['far_per_year']:,.0f} a year" for row in trials["none"]["unshifted"])
    yield ["noise", "hours", *levels, "volume left"]
    for name, bank in (("challenge", "harmonic"), ("no_prior", "aligned")):
        own = record[name]
        yield [f"Gaussian, {bank} bank", f"{own['hours']:g}", *counts(own), ""]
    for name, label in (("none", "Gaussian"), ("drift", "with drift"), ("blips", "with blips")):
        own = trials[name]
        left = (own[rate]["distance_mpc"] / trials["none"][rate]["distance_mpc"]) ** 3
        yield [f"{label}, fine bank", f"{own['hours']:g}", *counts(own), f"{left:.1%}"]
