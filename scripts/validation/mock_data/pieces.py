"""The part `pieces` of `check_mock_data`: do the candidates depend on how the strain is cut into files?

The same strain is written as one file and as short ones, with a signal where two of those meet. The short
files are searched on a throwaway SLURM and by the plain command, and both runs are killed and resumed.
"""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import skymax
from scripts.validation.gwosc_file import write_strain
from scripts.validation.ranked_rows import columns
from skymax.formats.documents import write_json
from skymax.strain.chunks import CHUNK_S, CHUNKS_PER_BATCH

_SLURM = Path(__file__).absolute().parents[2] / "clusters" / "throwaway-slurm.sh"
_FILE_S, _RATE, _START_GPS = 4096, 1024, 4096 * 302_301
_SIGNAL_GPS, _SIGNAL_SNR, _WAVE_S = _START_GPS + _FILE_S, 9.0, 16
_DELAYS_S = {"H1": -0.003, "L1": 0.003}
_KILLS = 5
_QUICKLY = ("--slurm-status-command=squeue", "--slurm-init-seconds-before-status-checks=1")
_CONFIG = {"noise": {"f_upper": 400}, "spaces": {"bbh": {"chirp_mass": [20, 30]}}}


def _write_data(folder: Path, seconds: int, seed: int) -> None:
    band, frequencies = skymax.noise_band(f_upper=_RATE / 2), np.fft.rfftfreq(_WAVE_S * _RATE, 1 / _RATE)
    inside, wave = (frequencies >= 30) & (frequencies < 400), np.zeros(len(frequencies), complex)
    wave[inside] = skymax.waveform(skymax.make_template(34, 28), frequencies[inside])[0]
    wave *= _SIGNAL_SNR / np.sqrt(
        4 / _WAVE_S * np.sum(np.abs(wave[inside]) ** 2 / band.curve(frequencies[inside]))
    )
    for detector, delay in _DELAYS_S.items():
        samples = skymax.simulate_noise(band, seconds, seed=seed, detector=detector).samples
        added = _RATE * np.fft.irfft(wave * np.exp(-2j * np.pi * frequencies * (_WAVE_S / 2 + delay)))
        samples[(_FILE_S - _WAVE_S // 2) * _RATE :][: len(added)] += added
        for first in range(0, seconds, _FILE_S):
            in_file = samples[first * _RATE :][: _FILE_S * _RATE]
            write_strain(folder / "cut", detector, _START_GPS + first, in_file, _RATE)
        write_strain(folder / "whole", detector, _START_GPS, samples, _RATE)


def _run_with_kills(command: list[object], work: Path, files: int) -> int:
    """Run `command` to its end, with kills on the way, and return the number of kills.

    It is killed with all its children at even steps towards the number of `files` that it writes in `work`.
    """
    words, kills = list(map(str, command)), 0
    for reached in np.linspace(0, files, _KILLS + 2)[1:-1]:
        process = subprocess.Popen(words, start_new_session=True)
        while process.poll() is None and len(list(work.glob("*.hdf"))) < reached:
            time.sleep(0.5)
        time.sleep(3)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            kills += 1
        process.wait()
    subprocess.run(words, check=True)
    return kills


def check(folder: Path, hours: int, seed: int) -> dict[str, Any]:
    if not (folder / "whole.json").exists():
        _write_data(folder, 3600 * hours, seed)
    for name in ("cut", "whole"):
        data = {"strain": dict.fromkeys(_DELAYS_S, str(folder / name)), "ranking": "bayes"}
        write_json(folder / f"{name}.json", _CONFIG | {"data": data})
    program, study = [sys.executable, "-m", "skymax"], folder / "study"
    files = 3 * 3600 * hours // (CHUNK_S * CHUNKS_PER_BATCH)
    outputs = {"slurm": study / "bbh" / "search", "command": folder / "command", "one": folder / "one"}

    def search(config: str, output: Path) -> list[object]:
        banks = [study / "bbh" / kind / "bank.hdf" for kind in ("aligned", "precessing")]
        options = ("--config", folder / config, "--space", "bbh", "--output", output)
        return [*program, "search", *options, "--bank", *banks]

    run = ["run", "--config", folder / "cut.json", "--outdir", study, "--profile", "slurm", "candidates"]
    commands = {
        "slurm": [_SLURM, *program, *run, "--", *_QUICKLY],
        "command": search("cut.json", outputs["command"]),
    }
    kills = {name: _run_with_kills(words, outputs[name] / "work", files) for name, words in commands.items()}
    subprocess.run(list(map(str, search("whole.json", outputs["one"]))), check=True)
    candidates = columns(outputs["one"] / "candidates.csv")

    def is_alike(name: str) -> bool:
        tables = ("candidates.csv", "background.csv")
        return all((outputs[name] / t).read_bytes() == (outputs["one"] / t).read_bytes() for t in tables)

    return {
        "files": len(list((folder / "cut").iterdir())),
        "candidates": len(candidates["ranking"]),
        "best_after_the_boundary_s": candidates["gps_time"][0] - _SIGNAL_GPS,
        "runs": {name: {"kills": kills[name], "is_identical": is_alike(name)} for name in commands},
    }
