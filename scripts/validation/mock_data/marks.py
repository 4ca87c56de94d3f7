"""The pass marks of `check_mock_data`. Each public function judges the record of the part of its name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import nbinom, poisson

from scripts.validation.pass_marks import Mark

Record = dict[str, Any]
_RATE = "10 a month"  # at 1 a month a threshold is too uncertain to judge
_PYCBC_MPC = 1630  # its entry in the challenge, at that rate
_LEAST_VOLUME = 0.9  # that flawed noise must leave
_COUNT_CONFIDENCE, _DEVIATIONS = 0.997, 3


def _rates_hold(name: str, trial: Record) -> Iterator[Mark]:
    """The numbers of unshifted candidates in noise must be those that their false-alarm rates imply."""
    for row in trial["unshifted"]:
        what = f"{name}: unshifted candidates at {row['far_per_year']:,.0f} a year"
        yield Mark(what, row["found"], *poisson.interval(_COUNT_CONFIDENCE, row["expected"]))


def _volume_left(name: str, flawed: Record, clean: Record) -> Mark:
    distances = [trial.get(_RATE, {}).get("distance_mpc", np.nan) for trial in (flawed, clean)]
    return Mark(f"{name}: volume left at {_RATE}", (distances[0] / distances[1]) ** 3, least=_LEAST_VOLUME)


def _reaches(record: Record, share: float) -> Iterator[Mark]:
    """The sensitive distance must be at least this `share` of PyCBC's, with rates that hold."""
    yield Mark(f"Mpc at {_RATE}", record.get(_RATE, {}).get("distance_mpc"), least=share * _PYCBC_MPC)
    yield from _rates_hold("noise", record)


def challenge(record: Record) -> Iterator[Mark]:
    """The population's prior is worth over a tenth in distance."""
    return _reaches(record, 1.08)


def default(record: Record) -> Iterator[Mark]:
    """The broad prior must be 4% ahead of PyCBC's entry. Two days fix the distance to about 1%."""
    yield Mark(f"Mpc at {_RATE}", record.get(_RATE, {}).get("distance_mpc"), least=1700)
    yield Mark("Mpc at 100 a month", record.get("100 a month", {}).get("distance_mpc"), least=1810)
    yield Mark("the highest p_astro in noise", record["highest_p_astro_in_noise"], most=0.9)
    yield from _rates_hold("noise", record)


def even(record: Record) -> Iterator[Mark]:
    """PyCBC's entry had a prior of this kind. A day fixes the distance to about 1%."""
    return _reaches(record, 0.97)


def dirty(record: Record) -> Iterator[Mark]:
    for kind, trials in record["banks"].items():
        yield _volume_left(f"{kind} bank", trials["dirty"], trials["clean"])
        for name, trial in trials.items():
            yield from _rates_hold(f"{kind} bank, {name}", trial)


def flaws(record: Record) -> Iterator[Mark]:
    trials = record["flaws"]
    for name, trial in trials.items():
        yield from _rates_hold(name, trial)
        if name != "none":
            yield _volume_left(name, trial, trials["none"])
    ratio = float(np.median(record["removal"]["far_per_year"]))
    yield Mark("the others' rates once loud signals are removed, over the true ones", ratio, 0.7, 1.4)


def observing(record: Record) -> Iterator[Mark]:
    gain = record["noise"]["clean"]["gains"]["100 a month"]["ratio"]
    yield Mark("clean: the volume times the time, over that without single detectors", gain, least=1.1)
    for name, trial in record["noise"].items():
        yield from _rates_hold(name, trial)
        yield Mark(f"{name}: the highest p_astro in noise", trial["highest_p_astro_in_noise"], most=0.9)
        for row in trial["held_out"]:
            what = f"{name}: {row['detector']}'s singles alone, above the shared time's place {row['place']}"
            yield Mark(what, row["found"], *nbinom.interval(_COUNT_CONFIDENCE, row["place"], row["share"]))
        for row in trial["calibration"]:
            what = f"{name}: the share of signals from a p_astro of {row['from']:.1f}"
            yield Mark.near(what, row["real"], row["claimed"], _DEVIATIONS * row["error"])


def screened(record: Record) -> Iterator[Mark]:
    for size, trial in record["networks"].items():
        yield Mark(f"{size} detectors: volume kept at {_RATE}", trial[_RATE]["volume_kept"], least=0.99)
        yield from _rates_hold(f"{size} detectors", trial)


def pieces(record: Record) -> Iterator[Mark]:
    yield Mark.near(
        "the best candidate's time after the files' boundary (s)",
        record["best_after_the_boundary_s"],
        0,
        0.05,
    )
    for name, run in record["runs"].items():
        yield Mark(f"{name}: kills", run["kills"], least=1)
        yield Mark(f"{name}: gives the same bytes", run["is_identical"], least=1)
