"""Searches of MLGWSC-1's data, as its recipe gives them and with flaws added."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from dirt import DETECTORS
from ranked_rows import columns
from recipe import Flaws, make_hours
from scoring import score

from skymax.coincidence.slide_group import YEAR_S
from skymax.formats.config import load_config
from skymax.formats.documents import read_document, write_json
from skymax.stages.context import Context
from skymax.stages.search.job import Search
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import STEPS

CONFIG = Path(__file__).absolute().parents[1] / "mlgwsc.yaml"
_RATES = (1e3, 1e4, 1e5)  # a year
_FLAWS = {"none": Flaws(), "drift": Flaws(drift=0.1), "blips": Flaws(blips=1.0)}
_FEW_SIGNALS, _COMPARED = 4, 10
_SAMPLE, _LARGE_SAMPLE = load_config(CONFIG).data.slide_events, 1500


def _skymax(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "skymax", *map(str, words)], check=True)


def _unshifted(output: Path) -> list[dict[str, float]]:
    """The candidates at each claimed rate or below, beside the number that the rate implies."""
    years = read_document(output / "search.json", "search")["live_time_s"] / YEAR_S
    far = columns(output / "candidates.csv")["far_per_year"]
    return [{"far_per_year": x, "found": int(np.sum(far <= x)), "expected": x * years} for x in _RATES]


def _take_glitch_rates(search: Search, lender: Path) -> None:
    """Puts the finished `lender`'s in place of those that `search` measured, and drops what used them."""
    with h5py.File(lender / "work" / "noise.hdf") as lent, h5py.File(search.made("noise"), "r+") as file:
        if all(np.array_equal(file[name]["time"], lent[name]["time"]) for name in DETECTORS):
            return
        for events in search.plan.paths("events"):
            events.unlink(missing_ok=True)
        for name in DETECTORS:
            del file[name]
            lent.copy(name, file)


@dataclass(frozen=True)
class Trials:
    curves: Path
    folder: Path
    hours: int
    seed: int

    def _data(self, name: str, flaws: Flaws) -> Path:
        make_hours(self.curves, self.folder / name, self.seed, self.hours, flaws)
        return self.folder / name

    def _searched(
        self,
        strain: Path,
        kind: str,
        prior: str = "population",
        lender: Path | None = None,
        slide_events: int = _SAMPLE,
    ) -> Path:
        """With a `lender`, the glitches' rates are those of that search."""
        bank, output = self.folder / f"{kind}.hdf", strain.with_name(f"{strain.name}-{kind}-{prior}")
        config = output.with_suffix(".json")
        write_json(config, {"extends": str(CONFIG), "data": {"prior": prior, "slide_events": slide_events}})
        own = ("--config", config, "--space", "mlgwsc")
        if not bank.exists():
            _skymax("place", *own, "--kind", kind, "--output", bank)
        given = {detector: [str(strain)] for detector in DETECTORS}
        files = (f"--strain={detector}={strain}" for detector in given)
        words = ("search", *own, "--bank", bank, *files, "--output", output)
        if lender:
            search = Search(Plan(Context(load_config(config), "mlgwsc"), output, given), [bank])
            for step, numbers in search.plan.jobs():
                if step in STEPS[: STEPS.index("events")] and not search.is_done(step, *numbers):
                    _skymax(*words, "--step", step, *numbers)
            _take_glitch_rates(search, lender)
        _skymax(*words)
        return output

    def _judged(
        self, data: Path, kind: str, prior: str = "population", slide_events: int = _SAMPLE
    ) -> dict[str, Any]:
        """The signals are ranked with the glitch rates of the noise that sets their threshold.

        Among so many signals some glitches would be taken for signals, and that would flatter the volume.
        """
        noise = self._searched(data / "noise", kind, prior, slide_events=slide_events)
        signals = self._searched(data / "signals", kind, prior, noise)
        found = score(data, signals / "candidates.csv", noise / "background.csv")
        templates = read_document(noise / "search.json", "search")["templates"]
        return found | {"templates": templates, "unshifted": _unshifted(noise)}

    def challenge(self) -> dict[str, Any]:
        """One harmonic template foretells a bank's sum poorly, so the threshold needs a larger sample."""
        return self._judged(self._data("none", Flaws()), "harmonic", slide_events=_LARGE_SAMPLE)

    def even(self) -> dict[str, Any]:
        """The bank is a plain one too, since a finer part of a bank is a prior of its own."""
        return self._judged(self._data("none", Flaws()), "aligned", "even")

    def flaws(self) -> dict[str, Any]:
        """All have the same Gaussian noise and the same signals."""
        found = {name: self._judged(self._data(name, own), "fine") for name, own in _FLAWS.items()}
        return {"flaws": found, "removal": self._removal()}

    def dirty(self, real_data: Path, shapes: str) -> dict[str, Any]:
        """Both sets have O3a's segments, and the same Gaussian noise and signals. No veto is given."""
        sets = {
            "clean": Flaws(real_data=str(real_data)),
            "dirty": Flaws(real_data=str(real_data), dirt=shapes),
        }
        banks = {
            kind: {
                name: self._judged(self._data(name, flaws), kind, slide_events=size)
                for name, flaws in sets.items()
            }
            for kind, size in (("fine", _SAMPLE), ("harmonic", _LARGE_SAMPLE))
        }
        return {"shapes": shapes, "banks": banks}

    def _removal(self) -> dict[str, Any]:
        """The rates of the noise's best candidates, with some loud signals in the data over those without."""
        data = self._data("loud", Flaws(loudest=_FEW_SIGNALS))
        alone = columns(self.folder / "none" / "noise-fine-population" / "candidates.csv")
        beside = columns(self._searched(data / "signals", "fine") / "candidates.csv")
        apart = np.abs(alone["gps_time"][:_COMPARED, None] - beside["gps_time"])
        is_kept, rows = apart.min(axis=1) < 0.1, apart.argmin(axis=1)
        signals = sum(len(json.loads(path.read_text())["gps_time"]) for path in data.glob("stretch-*.json"))
        return {"signals": signals, "confident": int(beside["confident"].sum())} | {
            key: (beside[key][rows] / alone["far_per_year"][:_COMPARED])[is_kept]
            for key in ("far_per_year", "far_with_signals_per_year")
        }
