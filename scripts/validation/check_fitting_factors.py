"""Are skymax's fast fitting factors and σ those of LAL and full transforms, even in the hardest cases?

    python -m scripts.validation.check_fitting_factors [CASE ...]

Each case places its own banks. Every template is then matched with every signal, with LAL's waveforms on an
even grid, and all that come near the best are matched again at full resolution. The docs quote
FOLDER/summary.json, copied to docs/results/fitting-factor-check.json.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import fft

import skymax
from scripts.validation.pass_marks import Mark, conclude
from skymax.bank.reference import reference_matches, reference_sigma, whitened_spectrum
from skymax.formats.documents import plain, write_json
from skymax.physics.grid import NoiseBand
from skymax.physics.network import PAPER_NETWORK, response
from skymax.physics.statistic import circular_polarisations
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

NOISE = {"psd": "aLIGOAdVO4T1800545", "f_lower": 20}
OTHER_NOISE = {"et_heavy_5hz": {"psd": "EinsteinTelescopeP1600143", "f_lower": 5, "f_upper": 256}}
HEAVY = {"mass1": [3, 190], "total_mass": [6, 200], "mass_ratio": [3, 10], "chirp_mass": [20, 21]}
ET_HEAVY = {
    "mass1": [50, 200], "mass2": [50, 200], "total_mass": [100, 400], "mass_ratio": [1, 3],
    "spin1": [0, 0.9], "spin2": [0, 0.9],
}  # fmt: skip
X_MODELS = {"aligned": "IMRPhenomXAS", "precessing": "IMRPhenomXP"}
X_MODES = {"aligned": "IMRPhenomXHM", "precessing": "IMRPhenomXPHM"}
# The space, the convergence of its banks, and the step (Hz) at which all pairs meet.
CASES: dict[str, tuple[dict[str, Any], int, float]] = {
    "xphm_signals": (HEAVY | {"models": {"signal": "IMRPhenomXPHM"}}, 30, 1 / 2),
    "xphm_bank": (HEAVY | {"models": {"signal": "IMRPhenomXPHM", "placement": X_MODES}}, 3, 1 / 4),
    "pv2_high_mass_ratio": ({"mass2": [1, 97], "mass_ratio": [15, 20], "chirp_mass": [10, 10.1]}, 5, 1 / 4),
    "xp_bank": (
        {"chirp_mass": [10, 10.5], "models": {"signal": "IMRPhenomXP", "placement": X_MODELS}},
        30,
        1 / 2,
    ),
    "et_heavy_5hz": (ET_HEAVY | {"models": {"signal": "IMRPhenomXP", "placement": X_MODELS}}, 100, 1 / 8),
}
# Templates this near the best rough match are matched at full resolution, up to this many for a signal.
NEAR_BEST, MOST_NEAR = 0.04, 40


def run(folder: Path, output: str, command: str) -> Path:
    """Return the path of a skymax command's `output`, and run the command unless that file exists."""
    if not (folder / output).exists():
        words = [*command.split(), "--config", "config.json", "--space", "bbh", "--output", output]
        subprocess.run([sys.executable, "-m", "skymax", *words], cwd=folder, check=True)
    return folder / output


def rough_matches(
    band: NoiseBand, signals: Templates, antenna: np.ndarray, bank: Templates, step: float
) -> np.ndarray:
    """Return the sky-maxed matches, (signal, template), from plain transforms up to 512 Hz.

    The SNR series have four samples to the band's inverse width.

    antenna: (signal, 2), F+ and F×
    step: of the frequency grid, in Hz
    """
    count = int((min(512, band.f_upper) - band.f_lower) / step)
    spectra = np.array([f @ whitened_spectrum(band, signals, n, step) for n, f in enumerate(antenna)])
    spectra = (spectra / np.linalg.norm(spectra, axis=1, keepdims=True))[:, :count].astype(np.complex64)
    matches = np.empty((len(signals), len(bank)))
    for row in range(len(bank)):
        filters = [
            h
            for h in circular_polarisations(*whitened_spectrum(band, bank, row, step))
            if np.linalg.norm(h) > 1e-3
        ]
        series = (
            fft.ifft(
                spectra * h[:count].conj().astype(np.complex64),
                int(4 * min(512, band.f_upper) / step),
                norm="forward",
            )
            for h in filters
        )
        matches[:, row] = sum(map(np.abs, series)).max(axis=1)
    return matches


def exhaustive(folder: Path, band: NoiseBand, model: Model, step: float) -> dict[str, np.ndarray]:
    """Return each signal's true fitting factor in the aligned and the precessing bank, and its true σ."""
    injections = skymax.load_injections(folder / "signals.hdf")
    signals = Templates.from_injections(injections, model, band.f_lower)
    antenna = np.transpose(response(PAPER_NETWORK.reference, injections)[:2])
    best = np.zeros((len(signals), 2))
    for column, kind in enumerate(("aligned", "precessing")):
        bank = Templates.from_bank(skymax.load_bank(folder / f"{kind}.hdf"), band, (model, model))
        for n, rough in enumerate(rough_matches(band, signals, antenna, bank, step)):
            rows = np.argsort(-rough)[:MOST_NEAR]
            rows = rows[rough[rows] > rough.max() - NEAR_BEST]
            best[n, column] = reference_matches(band, model, injections[n], bank[rows]).max()
    return {"by_bank": best, "sigma": reference_sigma(band, model, injections)}


def check(name: str, folder: Path, seed: int, count: int) -> dict[str, Any]:
    space, convergence, step = CASES[name]
    noise = OTHER_NOISE.get(name, NOISE)
    injections = {"injections": {"count": count, "batches": 1, "boost_rare": False}}
    config = {
        "seed": seed,
        "noise": noise,
        "spaces": {"bbh": space | injections},
    }
    write_json(folder / "config.json", config)
    banks = [
        run(folder, "aligned.hdf", f"place --kind aligned --convergence {convergence}"),
        run(
            folder,
            "precessing.hdf",
            f"place --kind precessing --convergence {convergence} --seed-bank aligned.hdf",
        ),
    ]
    run(folder, "signals.hdf", "injections")
    if not (kept := folder / "exhaustive.npz").exists():
        model = Model(space.get("models", {}).get("signal", "IMRPhenomPv2"))
        np.savez(kept, **exhaustive(folder, skymax.noise_band(**noise), model, step))
    (folder / "found.hdf").unlink(missing_ok=True)
    fitted = run(
        folder, "found.hdf", "fitting-factors --bank aligned.hdf precessing.hdf --injections signals.hdf"
    )
    with h5py.File(fitted) as file, np.load(kept) as truth:
        errors, sigma = file["by_bank"][:] - truth["by_bank"], file["sigma"][:] / truth["sigma"] - 1
    return {
        "seed": seed,
        "signals": count,
        "templates": [len(skymax.load_bank(path)) for path in banks],
        "share_within_0.003_in_both_banks": np.mean(np.abs(errors).max(axis=1) < 0.003),
        "fitting_factor_error": {"least": errors.min(), "greatest": errors.max()},
        "share_of_sigma_within_0.5_percent": np.mean(np.abs(sigma) < 0.005),
        "largest_sigma_error": np.abs(sigma).max(),
    }


def marks(results: dict[str, Any]) -> Iterator[Mark]:
    for name, case in results.items():
        close = case["share_within_0.003_in_both_banks"]
        yield Mark(f"{name}: share of fitting factors within 0.003", close, least=0.99)
        yield Mark(f"{name}: share of σ within 0.5%", case["share_of_sigma_within_0.5_percent"], least=0.99)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (default: all)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--signals", type=int, default=300)
    parser.add_argument("--folder", type=Path, default=Path("results/fitting-factor-check"))
    args, results = parser.parse_args(), {}
    for name in args.cases or CASES:
        results[name] = check(name, args.folder / f"{name}-{args.seed}", args.seed, args.signals)
        print(name, json.dumps(plain(results[name])), flush=True)
    write_json(args.folder / "summary.json", results)
    conclude(marks(results))


if __name__ == "__main__":
    main()
