"""Fitting factors of IMRPhenomPv2 signals, by pycbc_banksim_skymax and by sbank's engine.

Both take two settings that trade accuracy for speed, which are tuned to W2's band:

- `DURATION`, in seconds, is the inverse of the frequency step. It may be shorter than the waveforms,
  since only the difference between a signal and a nearby template has to be resolved.
- `WINDOW`, in seconds, is how far a template's chirp time from 30 Hz may be from the signal's.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scripts.benchmarks.peer_files import read_signals, read_table, write_psd, write_sim_inspiral, write_table
from scripts.benchmarks.peer_process import (
    F_LOWER,
    F_UPPER,
    NOISE_CURVE,
    options,
    peer_command,
    run_timed,
    work_folder,
)

DURATION = 1
WINDOW = 0.3


@dataclass(frozen=True)
class FittingFactors:
    """One run of a peer. The fitting factors are in the injections' order."""

    cpu_seconds: float
    fitting_factors: np.ndarray


def banksim_skymax(peers: Path, folder: Path, bank: Path, injections: Path) -> FittingFactors:
    """Fitting factors by pycbc_banksim_skymax."""
    folder = work_folder(folder)
    output = folder / "banksim-matches.txt"
    templates = read_table(bank)
    # Without this column each template is computed far beyond the band, and then cut.
    templates["f_final"] = np.full(len(templates["mass1"]), F_UPPER)
    command = peer_command(peers, "pycbc_banksim_skymax") + options(
        template_file=write_table(folder / "banksim-bank.hdf", templates).name,
        template_approximant="IMRPhenomPv2",  # required, though each row's own approximant wins
        template_start_frequency=F_LOWER,
        signal_file=write_sim_inspiral(folder / "banksim-signals.xml", read_signals(injections)).name,
        signal_approximant="IMRPhenomPv2",
        signal_start_frequency=F_LOWER,
        use_sky_location=True,
        psd_model=NOISE_CURVE,
        filter_low_frequency_cutoff=F_LOWER,
        filter_sample_rate=2 * F_UPPER,
        filter_signal_length=DURATION,
        tau0_window=WINDOW,
        sky_maximization_method="precessing",
        fft_backends="fftw",
        fftw_measure_level=1,
        match_file=output,
    )
    timing = run_timed(command, folder, "banksim")
    return FittingFactors(timing.cpu_seconds, np.loadtxt(output, usecols=0, ndmin=1))


def sbank_engine(peers: Path, folder: Path, bank: Path, injections: Path) -> FittingFactors:
    """Fitting factors by the loop of sbank_sim, whose own script does not start under Python 3."""
    folder = work_folder(folder)
    output = folder / "sbank-engine-matches.txt"
    command = peer_command(peers, Path(__file__).absolute().with_name("sbank_engine.py")) + options(
        bank=bank.absolute(),
        signals=write_table(folder / "sbank-engine-signals.hdf", read_signals(injections)),
        psd=write_psd(folder / "sbank-engine-psd.txt"),
        f_lower=F_LOWER,
        f_upper=F_UPPER,
        duration=DURATION,
        window=WINDOW,
        output=output,
    )
    timing = run_timed(command, folder, "sbank-engine")
    return FittingFactors(timing.cpu_seconds, np.loadtxt(output, ndmin=1))
