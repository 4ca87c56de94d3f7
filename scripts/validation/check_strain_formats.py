"""Does a search give the same candidates, at about the same cost, whatever the format of its strain?

    python -m scripts.validation.check_strain_formats

The same simulated strain is searched as GWOSC's HDF5, as one GWF file, and as frames of one second.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import lal
import lalframe
import numpy as np

import skymax
from scripts.validation.pass_marks import Mark, conclude

START, RATE, DETECTORS = 4096 * 300_000, 4096, ("H1", "L1")


def save_hdf(folder: Path, detector: str, samples: np.ndarray) -> None:
    with h5py.File(folder / f"{detector}.hdf5", "w") as file:
        dataset = file.create_dataset("strain/Strain", data=samples, compression="gzip")
        dataset.attrs.update(Xstart=START, Xspacing=1 / RATE)


def save_frames(folder: Path, detector: str, samples: np.ndarray, frame_s: int) -> None:
    for number, frame_samples in enumerate(samples.reshape(-1, frame_s * RATE)):
        start = START + number * frame_s
        frame = lalframe.FrameNew(start, frame_s, "check", 0, 0, 0)
        series = lal.CreateREAL8TimeSeries(
            f"{detector}:STRAIN", start, 0, 1 / RATE, lal.StrainUnit, len(frame_samples)
        )
        series.data.data = frame_samples
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
        lalframe.FrameWrite(frame, str(folder / f"{detector}-{start}.gwf"))


def decoding_seconds(folder: Path) -> float:
    """Return the CPU time in which lalframe alone reads each frame once."""
    before = time.process_time()
    for path in folder.glob("*.gwf"):
        lalframe.FrFileReadREAL8TimeSeries(lalframe.FrFileOpenURL(str(path)), f"{path.name[:2]}:STRAIN", 0)
    return time.process_time() - before


def searched(folder: Path, bank: Path) -> tuple[float, str]:
    """Return the CPU time of `skymax search`, with its child processes, and the text of its candidates."""
    before, output = resource.getrusage(resource.RUSAGE_CHILDREN), folder.with_suffix(".found")
    words = ["search", "--space=bbh", f"--bank={bank}", f"--output={output}"]
    words += [f"--strain={detector}={folder}" for detector in DETECTORS]
    subprocess.run([sys.executable, "-m", "skymax", *words], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), (output / "candidates.csv").read_text()


def measure(scratch: Path, seconds: int) -> dict[str, Any]:
    """The bank has one template, so that reading is as large a share of the search as it can be."""
    skymax.save_bank(bank := scratch / "bank.hdf", skymax.make_template(36, 29, "IMRPhenomD"))
    frame_lengths = {"one GWF file": seconds, "frames of 1 s": 1}
    folders = {name: scratch / str(n) for n, name in enumerate(["warm-up", "HDF5", *frame_lengths])}
    for folder in folders.values():
        folder.mkdir()
    for detector in DETECTORS:
        samples = skymax.simulate_noise(
            skymax.noise_band(f_upper=RATE / 2), seconds, detector=detector
        ).samples
        save_hdf(folders["warm-up"], detector, samples[: 64 * RATE])
        save_hdf(folders["HDF5"], detector, samples)
        for name, frame_s in frame_lengths.items():
            save_frames(folders[name], detector, samples, frame_s)
    searched(folders["warm-up"], bank)  # compiles the kernels
    hdf_s, candidates = searched(folders["HDF5"], bank)
    result: dict[str, Any] = {"hdf5_s": hdf_s, "frames": {}}
    for name in frame_lengths:
        search_s, from_frames = searched(folders[name], bank)
        decoding_s = decoding_seconds(folders[name])
        result["frames"][name] = {
            "search_s": search_s,
            "decoding_s": decoding_s,
            "is_same": from_frames == candidates,
        }
    return result


def marks(result: dict[str, Any]) -> Iterator[Mark]:
    for name, run in result["frames"].items():
        ratio = (run["search_s"] - run["decoding_s"]) / result["hdf5_s"]
        yield Mark(f"{name}: CPU time beyond one decoding, over that of HDF5", ratio, most=2)
        yield Mark(f"{name}: the candidates are those of HDF5", run["is_same"], least=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=4096)
    with tempfile.TemporaryDirectory() as scratch:
        result = measure(Path(scratch), parser.parse_args().seconds)
    print(json.dumps(result, indent=1))
    conclude(marks(result))


if __name__ == "__main__":
    main()
