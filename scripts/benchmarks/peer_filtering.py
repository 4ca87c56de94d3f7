"""Matched filtering of simulated noise by pycbc_inspiral_skymax (W4) and pycbc_inspiral (W5)."""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py
from peer_files import read_table, template_count, write_table
from peer_process import F_LOWER, NOISE_CURVE, options, peer_command, run_timed, work_folder

DURATION = 2048
SAMPLE_RATE = 2048
THRESHOLD = 5.0
_GPS_START = 1_126_000_000
# Both programs are faster with this than with the usual 256 s, whose transforms cost more a sample.
SEGMENT = 64


@dataclass(frozen=True)
class Filtering:
    """One bank filtered. Rates are in templates that one core keeps up with in real time.

    Attributes
    ----------
    cpu_seconds
        The whole process, with the making of the noise. FFTW's plans are measured beforehand.
    templates_per_core
        Set-up excluded: from the slope of CPU time between the bank and a small part of it.
    reported_templates_per_core
        Set-up excluded: from PyCBC's own wall-clock counters. Only pycbc_inspiral keeps them.
    """

    cpu_seconds: float
    analysed_seconds: float
    templates: int
    triggers: int
    templates_per_core: float
    reported_templates_per_core: float | None


def inspiral_skymax(peers: Path, folder: Path, bank: Path, segment: int = SEGMENT) -> Filtering:
    """W4: filter a precessing bank, in transforms of `segment` seconds."""
    extra = options(sky_maximization_method="precessing", cluster_method="window")
    return _filter(peers, folder, "pycbc_inspiral_skymax", extra, bank, segment)


def inspiral(peers: Path, folder: Path, bank: Path, segment: int = SEGMENT) -> Filtering:
    """W5: filter an aligned bank, in transforms of `segment` seconds."""
    # This clustering is fused with the threshold test, and is the faster of the two.
    return _filter(peers, folder, "pycbc_inspiral", options(cluster_function="symmetric"), bank, segment)


def inspiral_with_chisq(peers: Path, folder: Path, bank: Path, threshold: float, bins: int) -> Filtering:
    """One whole process of pycbc_inspiral, whose triggers above `threshold` get a χ² of that many `bins`."""
    command = _command(peers, work_folder(folder), "pycbc_inspiral", SEGMENT)
    extra = options(cluster_function="symmetric", snr_threshold=threshold, chisq_bins=bins)
    return _run([*command, *extra], work_folder(folder), f"chisq-{threshold}", bank.absolute())


def _command(peers: Path, folder: Path, program: str, segment: int) -> list[object]:
    """Its transforms are planned here, beforehand."""
    launcher = [*peer_command(peers, Path(__file__).absolute().with_name("pycbc_measured.py")), "wisdom"]
    run_timed([*launcher, "--plan", segment * SAMPLE_RATE], folder, "wisdom")
    return [*launcher, peer_command(peers, program)[1], *_search_options(segment)]


def _filter(peers: Path, folder: Path, program: str, extra: list[str], bank: Path, segment: int) -> Filtering:
    folder = work_folder(folder)
    if template_count(bank) < 20:
        raise ValueError(f"{bank} has {template_count(bank)} templates, and a slope needs at least 20")
    part = write_table(
        folder / f"{program}-part-bank.hdf", {name: column[::20] for name, column in read_table(bank).items()}
    )
    command = [*_command(peers, folder, program, segment), *extra]
    command += options(snr_threshold=THRESHOLD, chisq_bins=0)
    small = _run(command, folder, f"{program}-part", part)
    whole = _run(command, folder, program, bank.absolute())
    cost = (whole.cpu_seconds - small.cpu_seconds) / (whole.templates - small.templates)
    return replace(whole, templates_per_core=whole.analysed_seconds / cost)


def _search_options(segment: int) -> list[str]:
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
        segment_length=segment,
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
        reported = None
        if "templates_per_core" in search:
            reported = float(search["templates_per_core"][0] / (1 - search["setup_time_fraction"][0]))
    rate = templates * analysed / timing.cpu_seconds
    return Filtering(timing.cpu_seconds, analysed, templates, triggers, rate, reported)
