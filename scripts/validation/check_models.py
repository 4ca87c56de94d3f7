"""Does a row of a bank give LAL's own waveform, for every model that runs without data files?

    python -m scripts.validation.check_models [MODEL ...]

Rows with random spins, phases and f_ref, half of them with the lighter body first, go into a plain HDF file,
through `load_bank`, `save_bank` and `load_bank` again, and into `skymax.waveform`. LAL gets the same rows as
they were first written. Nothing here uses skymax's own calls into LAL. The docs quote the output, copied to
docs/results/model-check.json.
"""

import argparse
import json
import logging
import multiprocessing
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import lal
import lalsimulation
import numpy as np

import skymax
from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import write_json
from skymax.waveforms.registry import KNOWN, ModelRecord

F_LOWER, F_UPPER, STEP = 30.0, 1024.0, 1 / 16
SPINS = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
FREQUENCIES = np.arange(F_LOWER, F_UPPER, STEP)
Row = dict[str, float]


def lal_models() -> list[str]:
    numbers = range(lalsimulation.NumApproximants)
    kinds = (
        lalsimulation.SimInspiralImplementedFDApproximants,
        lalsimulation.SimInspiralImplementedTDApproximants,
    )
    return [lalsimulation.GetStringFromApproximant(n) for n in numbers if any(kind(n) for kind in kinds)]


def draw_row(record: ModelRecord, rng: np.random.Generator, light_first: bool) -> Row:
    masses = rng.uniform(24, 32), rng.uniform(6, 10)
    if record.post_newtonian or record.extra_parameters:
        masses = rng.uniform(9, 12), rng.uniform(2.4, 2.9)
    if record.name.startswith("SEOBNR") and record.extra_parameters:
        masses = rng.uniform(18, 22), rng.uniform(5, 6)  # lighter ones take a minute each
    row = dict(zip(("mass1", "mass2", *SPINS), (*masses, *rng.uniform(-0.4, 0.4, 6)), strict=True))
    row |= {"lambda1": 0.0, "lambda2": rng.uniform(200, 900), "eccentricity": rng.uniform(0.05, 0.15)}
    row |= dict.fromkeys(record.unused_parameters, 0.0)
    row |= {"inclination": rng.uniform(0.6, 2.5), "coa_phase": rng.uniform(0, 2 * np.pi), "f_lower": F_LOWER}
    row["f_ref"] = rng.uniform(21, 25) if record.holds_at_start else rng.uniform(22, 45)
    if "NSBH" in record.name:
        row["spin2z"] = 0.0
    if light_first:
        row = {name.translate(str.maketrans("12", "21")): value for name, value in row.items()}
    return row


def from_lal(record: ModelRecord, row: Row) -> np.ndarray:
    """Return h+ and h× at 1 Mpc, (2, frequency), on `FREQUENCIES`, straight from lalsimulation."""
    options, number = lal.CreateDict(), lalsimulation.GetApproximantFromString(record.name)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, row["lambda1"])
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, row["lambda2"])
    if record.sideband_frame:
        lalsimulation.SimInspiralWaveformParamsInsertSideband(options, 1)
    if record.post_newtonian:
        lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    source = (
        row["mass1"] * lal.MSUN_SI, row["mass2"] * lal.MSUN_SI, *(row[name] for name in SPINS),
        1e6 * lal.PC_SI, row["inclination"], row["coa_phase"], 0, row["eccentricity"], 0,
    )  # fmt: skip
    f_start = row["f_ref"] if record.holds_at_start else 40 / record.highest_m
    if record.time_domain:
        rate = 16384
        polarisations = lalsimulation.SimInspiralChooseTDWaveform(
            *source, 1 / rate, f_start, row["f_ref"], options, number
        )
        series = np.array([wave.data.data for wave in polarisations])
        ramp = int(4 * rate / f_start)
        series[:, :ramp] *= np.sin(np.linspace(0, np.pi / 2, ramp)) ** 2
        size = int(rate / STEP)
        wrapped = np.pad(series, ((0, 0), (0, -series.shape[1] % size))).reshape(2, -1, size).sum(axis=1)
        spectrum = np.fft.rfft(wrapped) / rate
    else:
        polarisations = lalsimulation.SimInspiralChooseFDWaveform(
            *source, STEP, f_start, F_UPPER, row["f_ref"], options, number
        )
        spectrum = np.array([np.pad(wave.data.data, (0, int(F_UPPER / STEP))) for wave in polarisations])
    isco = (
        6**-1.5 / (np.pi * (row["mass1"] + row["mass2"]) * lal.MTSUN_SI) if record.post_newtonian else np.inf
    )
    return spectrum[:, int(F_LOWER / STEP) : int(F_UPPER / STEP)] * (isco > FREQUENCIES)


def from_skymax(name: str, row: Row) -> np.ndarray:
    """Return the same as `from_lal`, from a bank of that one row that skymax has saved and read again."""
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(Path(folder) / "given.hdf", "w") as file:
            file.update({key: [value] for key, value in row.items()} | {"approximant": [name.encode()]})
        skymax.save_bank(Path(folder) / "saved.hdf", skymax.load_bank(Path(folder) / "given.hdf"))
        return np.array(skymax.waveform(skymax.load_bank(Path(folder) / "saved.hdf"), FREQUENCIES))


def compare(name: str, rng: np.random.Generator, rows: int) -> dict[str, Any]:
    """Return a model's worst match with LAL, over both polarisations at once, and largest error in norm."""
    try:
        skymax.make_template(12, 8, name)
    except skymax.InputError as error:
        return {"refused": str(error)}
    record = KNOWN.get(name)
    if record is None:
        return {"untested": "it runs here, but is not in the registry"}
    whitening, matches, norms = skymax.noise_band("aLIGOAdVO4T1800545").curve(FREQUENCIES) ** -0.5, [], []
    # LAL refuses the lighter body first in these.
    can_swap = record.spinning_bodies != 1 and "NSBH" not in name
    failed = 0
    while len(matches) < rows:
        if failed == 10 * rows:
            return {"untested": "LAL failed on nearly every row, and skymax says so for each"}
        row = draw_row(record, rng, light_first=can_swap and len(matches) % 2 == 1)
        try:
            ours, theirs = from_skymax(name, row) * whitening, from_lal(record, row) * whitening
        except (skymax.WaveformError, RuntimeError):
            failed += 1
            continue
        overlap = np.abs(np.fft.ifft((ours * theirs.conj()).sum(axis=0), 2**20, norm="forward")).max()
        matches.append(overlap / (np.linalg.norm(ours) * np.linalg.norm(theirs)))
        norms.append(abs(np.linalg.norm(ours) / np.linalg.norm(theirs) - 1))
    return {
        "rows": len(matches),
        "failed_in_lal": failed,
        "least_match": min(matches),
        "largest_norm_error": max(norms),
    }


def marks(results: dict[str, Any]) -> Iterator[Mark]:
    """Only a model that the registry lacks may be refused."""
    for name, model in results.items():
        if name in KNOWN or "refused" not in model:
            yield Mark(f"{name}: least match with LAL", model.get("least_match"), least=0.999)
            yield Mark(f"{name}: largest error in norm", model.get("largest_norm_error"), most=0.005)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="default: all of LAL's")
    parser.add_argument("--rows", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("results/model-check.json"))
    args, results = parser.parse_args(), {}
    lal.ClobberDebugLevel(0)
    logging.disable()
    for name in args.models or lal_models():
        job = (name, np.random.default_rng([args.seed, *name.encode()]), args.rows)
        results[name] = compare(*job)
        if "untested" in results[name]:
            # Whether LAL's oldest Taylor models fail depends on what ran before them.
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                results[name] = fresh.apply(compare, job)
        print(name, json.dumps(results[name]), flush=True)
        write_json(args.output, results)
    conclude(marks(results))


if __name__ == "__main__":
    main()
