"""Matched filtering of simulated noise by pycbc_inspiral_skymax (W4) and pycbc_inspiral (W5)."""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from scripts.benchmarks.peer_files import read_table, template_count, write_table
from scripts.benchmarks.peer_process import (
    F_LOWER,
    NOISE_CURVE,
    options,
    peer_command,
    run_timed,
    work_folder,
)

DURATION = 2048
SAMPLE_RATE = 2048
THRESHOLD = 5.0
_GPS_START = 1_126_000_000
# Both programs are faster with transforms this long than with the usual 256 s, which cost more a sample.
TRANSFORM_S = 64


@dataclass(frozen=True)
class Filtering:
    """The cost of filtering one bank with a program of PyCBC's.

    cpu_seconds: of the whole process, with the making of the noise; FFTW's plans are measured beforehand
    templates_per_core: how many templates one core keeps up with in real time. It leaves out the set-up,
        being from the slope of CPU time between the bank and a small part of it.
    """

    cpu_seconds: float
    analysed_seconds: float
    templates: int
    triggers: int
    templates_per_core: float


def inspiral_skymax(peers: Path, folder: Path, bank: Path) -> Filtering:
    """W4: filter a precessing bank."""
    extra = options(sky_maximization_method="precessing", cluster_method="window")
    return _filter(peers, folder, "pycbc_inspiral_skymax", extra, bank)


def inspiral(peers: Path, folder: Path, bank: Path) -> Filtering:
    """W5: filter an aligned bank."""
    # This clustering is fused with the threshold test, and is the faster of the two.
    return _filter(peers, folder, "pycbc_inspiral", options(cluster_function="symmetric"), bank)


def inspiral_with_chisq(peers: Path, folder: Path, bank: Path, threshold: float, bins: int) -> Filtering:
    """One whole process of pycbc_inspiral, whose triggers above `threshold` get a χ² of that many `bins`."""
    command = _command(peers, work_folder(folder), "pycbc_inspiral")
    extra = options(cluster_function="symmetric", snr_threshold=threshold, chisq_bins=bins)
    return _run([*command, *extra], work_folder(folder), f"chisq-{threshold}", bank.absolute())


def _command(peers: Path, folder: Path, program: str) -> list[object]:
    """Return the words that start a PyCBC `program` on simulated noise, after planning its transforms."""
    launcher = [*peer_command(peers, Path(__file__).absolute().with_name("pycbc_measured.py")), "wisdom"]
    run_timed([*launcher, "--plan", TRANSFORM_S * SAMPLE_RATE], folder, "wisdom")
    return [*launcher, peer_command(peers, program)[1], *_search_options()]


def _filter(peers: Path, folder: Path, program: str, extra: list[str], bank: Path) -> Filtering:
    folder = work_folder(folder)
    if template_count(bank) < 20:
        raise ValueError(f"{bank} has {template_count(bank)} templates, and a slope needs at least 20")
    part = write_table(
        folder / f"{program}-part-bank.hdf", {name: column[::20] for name, column in read_table(bank).items()}
    )
    command = [*_command(peers, folder, program), *extra]
    command += options(snr_threshold=THRESHOLD, chisq_bins=0)
    small = _run(command, folder, f"{program}-part", part)
    whole = _run(command, folder, program, bank.absolute())
    cost = (whole.cpu_seconds - small.cpu_seconds) / (whole.templates - small.templates)
    return replace(whole, templates_per_core=whole.analysed_seconds / cost)


def _search_options() -> list[str]:
    return options(
        fake_strain=NOISE_CURVE,
        fake_strain_seed=1,
        fake_strain_flow=F_LOWER / 2,
        fake_strain_sample_rate=SAMPLE_RATE,
        channel_name="H1:NOISE",
        gps_start_time=_GPS_START,
        gps_end_time=_GPS_START + DURATION,
        sample_rate=SAMPLE_RATE,
        strain_high_pass=20,
        pad_data=8,
        psd_model=NOISE_CURVE,
        psd_inverse_length=4,
        segment_length=TRANSFORM_S,
        # Room for the templates of W2's band, which last under 4 s, and for the whitening filter.
        segment_start_pad=8,
        segment_end_pad=4,
        low_frequency_cutoff=F_LOWER,
        cluster_window=1,
        processing_scheme="cpu:1",
        fft_backends="fftw",
        # The filter's measured plans come from wisdom. This only spares planning the noise simulation.
        fftw_measure_level=0,
    )


def _run(command: list[object], folder: Path, name: str, bank: Path) -> Filtering:
    """One process. Its `templates_per_core` still includes the set-up."""
    output = folder / f"H1-{name}.hdf"
    timing = run_timed([*command, *options(bank_file=bank, output=output)], folder, name)
    templates = template_count(bank)
    with h5py.File(output) as file:
        search = file["H1/search"]
        analysed = float(search["end_time"][0] - search["start_time"][0])
        triggers = len(file["H1"].get("snr", ()))
    rate = templates * analysed / timing.cpu_seconds
    return Filtering(timing.cpu_seconds, analysed, templates, triggers, rate)
