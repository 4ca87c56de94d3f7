"""The parts of `check_mock_data` that search MLGWSC-1's data, as its recipe gives them and with flaws."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from scripts.validation.mock_data import observing
from scripts.validation.mock_data.recipe import Flaws, make_hours
from scripts.validation.mock_data.scoring import ranked_signals, score
from scripts.validation.ranked_rows import columns
from skymax.formats.config import load_config
from skymax.formats.documents import read_document, write_json
from skymax.physics.parameters import YEAR_S
from skymax.physics.randomness import stream
from skymax.stages.context import Context
from skymax.stages.search.job import Search
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import STEPS
from skymax.strain.segments import shared

CONFIG = Path(__file__).absolute().parents[1] / "mlgwsc.yaml"
_RATES = (1e3, 1e4, 1e5)  # a year
_FLAWS = {"none": Flaws(), "drift": Flaws(drift=0.1), "blips": Flaws(blips=1.0)}
_FEW_SIGNALS, _COMPARED = 4, 10  # for `_removal`: signals a stretch, and candidates whose rates are compared
# Changes to `CONFIG`, by a name that also goes into a search's folder.
_SETTINGS: dict[str, dict[str, Any]] = {
    "usual": {},
    "even": {"data": {"prior": "even"}},
    # One harmonic template predicts a bank's sum poorly, so its thresholds need a larger sample of slides.
    "large-sample": {"data": {"slide_events": 400}},
    "low-threshold": {"data": {"highest_threshold": 4.5}, "background": {"lost_triggers": 0.001}},
}
# In the day from this GPS time, O3a's detectors were alone about as often as in the whole run.
_TYPICAL_DAY_GPS, _INJECTIONS = 1_238_440_000, 2000
_FEWEST_SLID = 10  # the search of the signals needs no background


def _skymax(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "skymax", *map(str, words)], check=True)


def _detectors(strain: Path) -> list[str]:
    """Return the detectors of a folder whose files have names like H-H1_MOCK-1238170000-7200.hdf5."""
    return sorted({path.name[2:4] for path in strain.glob("*.hdf5")})


def _unshifted(output: Path) -> list[dict[str, float]]:
    """Return the number of candidates at each claimed rate or below, beside that which the rate implies."""
    years = read_document(output / "search.json", "search")["live_time_s"] / YEAR_S
    far = columns(output / "candidates.csv")["far_per_year"]
    return [{"far_per_year": x, "found": int(np.sum(far <= x)), "expected": x * years} for x in _RATES]


def _borrow_glitch_models(search: Search, lender: Path) -> None:
    """Give `search` the glitch models of the finished search in `lender`, and drop the events it ranked."""
    with (
        h5py.File(lender / "work" / "noise.hdf") as lent,
        h5py.File(search.finished_file("noise"), "r+") as file,
    ):
        if all(np.array_equal(file[name]["time"], lent[name]["time"]) for name in search.detectors):
            return
        for events in search.plan.paths("events"):
            events.unlink(missing_ok=True)
        for name in search.detectors:
            del file[name]
            lent.copy(name, file)


@dataclass(frozen=True)
class Trials:
    """Searches of one seed's mock data. Each public method returns the record of the part of its name.

    curves: the folder of PSDs
    folder: keeps the data, the banks and the searches, so that a stopped check carries on
    """

    curves: Path
    folder: Path
    hours: int
    seed: int

    def _data(self, name: str, flaws: Flaws) -> Path:
        make_hours(self.curves, self.folder / name, self.seed, self.hours, flaws)
        return self.folder / name

    def _searched(self, strain: Path, kind: str, settings: str = "usual", lender: Path | None = None) -> Path:
        """Search the folder `strain` with a bank of that `kind`, and return the output folder.

        settings: a key of `_SETTINGS`
        lender: the output of the search of the noise alone, whose glitch models this one is to use
        """
        bank, output = self.folder / f"{kind}.hdf", strain.with_name(f"{strain.name}-{kind}-{settings}")
        config, changes = output.with_suffix(".json"), _SETTINGS[settings]
        data = changes.get("data", {}) | ({"slide_events": _FEWEST_SLID} if lender else {})
        write_json(config, {"extends": str(CONFIG), **changes, "data": data})
        options = ("--config", config, "--space", "mlgwsc")
        if not bank.exists():
            _skymax("place", *options, "--kind", kind, "--output", bank)
        sources = {detector: [str(strain)] for detector in _detectors(strain)}
        files = (f"--strain={detector}={strain}" for detector in sources)
        words = ("search", *options, "--bank", bank, *files, "--output", output)
        if lender:
            search = Search(Plan(Context(load_config(config), "mlgwsc"), output, sources), [bank])
            for step, numbers in search.plan.jobs():
                if step in STEPS["events"].needs and not search.is_done(step, *numbers):
                    _skymax(*words, "--step", step, *numbers)
            _borrow_glitch_models(search, lender)
        _skymax(*words)
        return output

    def _scored(self, data: Path, kind: str, settings: str = "usual") -> dict[str, Any]:
        """Search the noise and the signals in `data`, and return their score and the unshifted counts.

        The signals are ranked with the glitch models of the noise that sets their threshold. Among so many
        signals some glitches would be taken for signals, and that would flatter the volume.
        """
        noise = self._searched(data / "noise", kind, settings)
        signals = self._searched(data / "signals", kind, settings, noise)
        scores = score(data, signals / "candidates.csv", noise / "background.csv")
        templates = read_document(noise / "search.json", "search")["templates"]
        return scores | {"templates": templates, "unshifted": _unshifted(noise)}

    def challenge(self) -> dict[str, Any]:
        return self._scored(self._data("none", Flaws()), "harmonic", "large-sample")

    def default(self) -> dict[str, Any]:
        """The search gets no option but the strain, so each of the two places its own bank."""
        data, cost = self._data("none", Flaws()), self.folder / "default-cost.json"
        noise, signals = data / "noise-default", data / "signals-default"
        before = sum(os.times()[2:4])
        is_fresh = not noise.exists()
        _skymax("search", data / "noise", "--output", noise)
        if is_fresh:
            write_json(cost, sum(os.times()[2:4]) - before)
        _skymax("search", data / "signals", "--output", signals)
        return score(data, signals / "candidates.csv", noise / "background.csv") | {
            "templates": read_document(noise / "search.json", "search")["templates"],
            "unshifted": _unshifted(noise),
            "highest_p_astro_in_noise": columns(noise / "candidates.csv")["p_astro"].max(),
            "cpu_s": json.loads(cost.read_text()) if cost.exists() else None,
        }

    def even(self) -> dict[str, Any]:
        """The bank is a plain one too, since a finer part of a bank is a prior of its own."""
        return self._scored(self._data("none", Flaws()), "aligned", "even")

    def flaws(self) -> dict[str, Any]:
        """Every flaw is added to the same Gaussian noise and the same signals."""
        trials = {name: self._scored(self._data(name, flaws), "fine") for name, flaws in _FLAWS.items()}
        return {"flaws": trials, "removal": self._removal()}

    def dirty(self, real_data: Path, shapes: str) -> dict[str, Any]:
        """Both sets have O3a's segments, and the same Gaussian noise and signals. No veto is given."""
        sets = {
            "clean": Flaws(real_data=str(real_data)),
            "dirty": Flaws(real_data=str(real_data), dirt=shapes),
        }
        banks = {
            kind: {name: self._scored(self._data(name, flaws), kind, size) for name, flaws in sets.items()}
            for kind, size in (("fine", "usual"), ("harmonic", "large-sample"))
        }
        return {"shapes": shapes, "banks": banks}

    def observing(self, real_data: Path, shapes: str) -> dict[str, Any]:
        """The search gets only O3a's segments, a seed and a number of injections. Noise is clean or dirty."""
        lists = {name: real_data / "segments" / f"o3a_{name}_times.dat" for name in ("H1", "L1")}
        options = [f"--seed={self.seed}", *(f"--segments={name}={path}" for name, path in lists.items())]
        coincident, record = shared([np.loadtxt(path)[:, :2] for path in lists.values()]), {}
        for name, dirt in (("clean", ""), ("dirty", shapes)):
            flaws = Flaws(real_data=str(real_data), dirt=dirt, loudest=1, first_gps=_TYPICAL_DAY_GPS)
            strain = self._data(f"observing-{name}", flaws) / "noise"
            output = strain.with_name("found")
            _skymax("search", strain, *options, "--injections", _INJECTIONS, "--output", output)
            search = observing.Searched.read(output)
            record[name] = observing.gain_from_singles(search) | {
                "held_out": observing.held_out_singles(search),
                "calibration": observing.calibration(search, coincident, stream(self.seed, "calibration")),
                "highest_p_astro_in_noise": columns(output / "candidates.csv")["p_astro"].max(),
                "unshifted": _unshifted(output),
            }
        return {"shapes": shapes, "noise": record}

    def screened(self) -> dict[str, Any]:
        """Both searches of a network meet the same signals, and are given the same thresholds."""
        networks = {"two": ("none", Flaws()), "three": ("three", Flaws(has_third_detector=True))}
        return {"networks": {size: self._volume_kept(self._data(*made)) for size, made in networks.items()}}

    def _volume_kept(self, data: Path) -> dict[str, Any]:
        """Return the usual search's score, and its volume over that with a low threshold for triggers."""
        scores, noise = self._scored(data, "fine"), self._searched(data / "noise", "fine")
        outputs = (
            self._searched(data / "signals", "fine", name, noise) for name in ("usual", "low-threshold")
        )
        (usual, weight), (low, _) = (ranked_signals(data, output / "candidates.csv") for output in outputs)
        for at_rate in (entry for name, entry in scores.items() if name.endswith("a month")):
            # A signal counts in part within 1 of the threshold, so that the Monte Carlo's scatter in ln B
            # does not decide the ratio.
            kept, whole = (weight * np.clip((x - at_rate["threshold"] + 1) / 2, 0, 1) for x in (usual, low))
            ratio = kept.sum() / whole.sum()
            at_rate |= {"volume_kept": ratio, "error": np.linalg.norm(kept - ratio * whole) / whole.sum()}
        return scores

    def _removal(self) -> dict[str, Any]:
        """Return the rates of the noise's best candidates among loud signals, over their rates alone."""
        data = self._data("loud", Flaws(loudest=_FEW_SIGNALS))
        alone = columns(self.folder / "none" / "noise-fine-usual" / "candidates.csv")
        beside = columns(self._searched(data / "signals", "fine") / "candidates.csv")
        apart = np.abs(alone["gps_time"][:_COMPARED, None] - beside["gps_time"])
        is_kept, rows = apart.min(axis=1) < 0.1, apart.argmin(axis=1)
        signals = sum(len(json.loads(path.read_text())["gps_time"]) for path in data.glob("stretch-*.json"))
        return {"signals": signals, "confident": int(beside["confident"].sum())} | {
            key: (beside[key][rows] / alone["far_per_year"][:_COMPARED])[is_kept]
            for key in ("far_per_year", "far_with_signals_per_year")
        }
