"""The tables of the checks of `skymax search` on known events and on mock data.

Each public function yields the header and the rows of the table of its name. See `write_tables`.
"""

import itertools
from typing import Any

import numpy as np

from scripts.docs.recorded import Rows, recorded, with_error

_MONTHLY = ("1 a month", "10 a month", "100 a month")
# Schäfer et al. 2023, arXiv:2209.11146: Mpc at those rates, on a month of the third data set.
_ENTRIES = {"PyCBC, with an even prior": (1577, 1630, 1734), "the best neural network": (1488, 1578, 1728)}
_OURS = {
    "default": "skymax, with no option but the strain",
    "challenge": "skymax: harmonic bank, the population's prior",
    "even": "skymax: aligned bank, an even prior",
}
_FLAWS = {"none": "Gaussian", "drift": "with drift", "blips": "with blips"}


def events() -> Rows:
    yield ["event", "SNRs", "false alarms a year", "p_astro", "place"]
    for name, entry in sorted(recorded("event-check")["events"].items()):
        if entry is None:
            yield [name, "", "not listed", "", ""]
            continue
        snrs = ", ".join(f"{detector} {snr:.1f}" for detector, snr in entry["snr"].items())
        rate = ("< " if entry["far_kind"] == "upper bound" else "") + f"{entry['far_per_year']:,.0f}"
        yield [
            name,
            snrs,
            f"**{rate}**" if entry["confident"] else rate,
            f"{entry['p_astro']:.2f}",
            entry["place"],
        ]


def sky_maps() -> Rows:
    record = recorded("sky-map-check")
    searched = np.array(record["searched_probability"])
    yield ["signals", "in the 50% region", "in the 90% region", "median 90% area (deg²)", "p-value"]
    inside = (int(np.sum(searched <= level)) for level in (0.5, 0.9))
    yield [len(searched), *inside, f"{record['median_area_deg2']:.0f}", f"{record['p_value']:.2f}"]


def bilby() -> Rows:
    yield ["event", "network SNR", "detector-frame ℳ", "the peak's time after the candidate's (ms)"]
    for name, entry in recorded("bilby-check").items():
        cells = (f"{entry['candidate'][key]:.1f} / {entry['peak'][key]:.1f}" for key in ("snr", "chirp_mass"))
        yield [name, *cells, f"{1000 * entry['peak']['later_s']:+.0f}"]


def _unshifted(trial: dict[str, Any]) -> dict[str, str]:
    """Return the cells that set the number of unshifted candidates beside the expected one, by heading."""
    return {
        f"at {row['far_per_year']:,.0f} a year": f"{row['found']} / {row['expected']:.1f}"
        for row in trial["unshifted"]
    }


def _ours() -> dict[str, Any]:
    return {label: recorded("mock-data-check")[name] for name, label in _OURS.items()}


def challenge() -> Rows:
    yield ["search", "days", *(f"Mpc at {rate}" for rate in _MONTHLY), "volume over PyCBC's at 10 a month"]
    peer = next(iter(_ENTRIES.values()))[1]
    for label, trial in _ours().items():
        distances = [(trial[rate]["distance_mpc"], trial[rate]["error_with_curves_mpc"]) for rate in _MONTHLY]
        ratio, share = (distances[1][0] / peer) ** 3, distances[1][1] / distances[1][0]
        cells = (*(with_error(*x, 0) for x in distances), with_error(ratio, 3 * ratio * share, 2))
        yield [label, f"{trial['hours'] / 24:g}", *cells]
    yield from ([label, 30, *mpc, f"{(mpc[1] / peer) ** 3:.2f}"] for label, mpc in _ENTRIES.items())


def challenge_rates() -> Rows:
    trials = _ours()
    yield ["search", "templates", *_unshifted(next(iter(trials.values())))]
    yield from (
        [label, f"{trial['templates']:,}", *_unshifted(trial).values()] for label, trial in trials.items()
    )


def dirty() -> Rows:
    banks = recorded("mock-data-check")["dirty"]["banks"]
    headings = _unshifted(next(iter(banks.values()))["clean"])
    yield ["bank", "noise", "Mpc at 10 a month", *(f"volume left at {rate}" for rate in _MONTHLY), *headings]
    for kind, trials in banks.items():
        for noise, trial in trials.items():
            left = (trial[rate]["distance_mpc"] / trials["clean"][rate]["distance_mpc"] for rate in _MONTHLY)
            bank = f"{'aligned' if kind == 'fine' else kind}, {trial['templates']:,} templates"
            distance = with_error(trial[_MONTHLY[1]]["distance_mpc"], trial[_MONTHLY[1]]["error_mpc"], 0)
            yield [bank, noise, distance, *(f"{share**3:.1%}" for share in left), *_unshifted(trial).values()]


def flaws() -> Rows:
    trials = {label: recorded("mock-data-check")["flaws"]["flaws"][name] for name, label in _FLAWS.items()}
    yield ["noise", *_unshifted(trials["Gaussian"]), *(f"volume left at {rate}" for rate in _MONTHLY)]
    for label, trial in trials.items():
        left = (trial[rate]["distance_mpc"] / trials["Gaussian"][rate]["distance_mpc"] for rate in _MONTHLY)
        yield [label, *_unshifted(trial).values(), *(f"{share**3:.1%}" for share in left)]


def screened() -> Rows:
    networks = recorded("mock-data-check")["screened"]["networks"]
    yield ["detectors", *(f"volume kept at {rate}" for rate in _MONTHLY), *_unshifted(networks["two"])]
    for size, trial in networks.items():
        kept = (with_error(trial[rate]["volume_kept"], trial[rate]["error"], 3) for rate in _MONTHLY)
        yield [size, *kept, *_unshifted(trial).values()]


def _observing() -> dict[str, Any]:
    return recorded("mock-data-check")["observing"]["noise"]


def singles() -> Rows:
    first = _observing()["clean"]
    yield ["noise", *(f"volume × time at {rate}" for rate in first["gains"]), *_unshifted(first)]
    for noise, trial in _observing().items():
        gains = (with_error(gain["ratio"], gain["error"], 2) for gain in trial["gains"].values())
        yield [noise, *gains, *_unshifted(trial).values()]


def held_out_singles() -> Rows:
    yield ["noise", *(f"{row['detector']}, {row['place']}" for row in _observing()["clean"]["held_out"])]
    for noise, trial in _observing().items():
        rows = trial["held_out"]
        yield [noise, *(f"{row['found']} / {row['place'] * (1 / row['share'] - 1):.1f}" for row in rows)]


def calibration() -> Rows:
    edges = [*(max(row["from"], 0.01) for row in _observing()["clean"]["calibration"]), 1]
    yield ["noise", *(f"{low:g} to {high:g}" for low, high in itertools.pairwise(edges)), "highest in noise"]
    for noise, trial in _observing().items():
        rows = trial["calibration"]
        cells = (f"{with_error(row['real'], row['error'], 3)} / {row['claimed']:.3f}" for row in rows)
        yield [noise, *cells, f"{trial['highest_p_astro_in_noise']:.2f}"]


def removal() -> Rows:
    ratios = recorded("mock-data-check")["flaws"]["removal"]
    yield ["rate over that without the signals", "median", "least", "most"]
    for key in ("far_with_signals_per_year", "far_per_year"):
        yield [f"`{key}`", *(f"{value:.3g}" for value in np.quantile(ratios[key], [0.5, 0, 1]))]
