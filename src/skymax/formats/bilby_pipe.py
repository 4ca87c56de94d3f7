"""Writes what bilby_pipe needs to estimate one candidate's parameters: settings, a prior, strain and PSDs."""

import io
from pathlib import Path

import h5py
import numpy as np

from skymax.candidates.candidate import Candidate
from skymax.formats.atomic import write_bytes, write_text
from skymax.formats.coinc_xml import finite_psd
from skymax.physics.parameters import chirp_mass, chirp_time
from skymax.strain.series import Strain

AFTER_S = 2  # of the analysed data, beyond the merger
_HIGHEST_RATE_HZ = 4096
_ROLL_OFF = 0.875  # the share of the Nyquist frequency that resampling leaves whole
_FARTHEST = 8.0  # the prior reaches this many times the distance at which the best template has its SNR
_PRIOR = """\
chirp_mass = bilby.gw.prior.UniformInComponentsChirpMass(name='chirp_mass', minimum={low:.5g}, maximum={high:.5g})
mass_ratio = bilby.gw.prior.UniformInComponentsMassRatio(name='mass_ratio', minimum=0.05, maximum=1)
mass_1 = Constraint(name='mass_1', minimum=0.5, maximum=2000)
mass_2 = Constraint(name='mass_2', minimum=0.5, maximum=2000)
a_1 = Uniform(name='a_1', minimum=0, maximum=0.99)
a_2 = Uniform(name='a_2', minimum=0, maximum=0.99)
tilt_1 = Sine(name='tilt_1')
tilt_2 = Sine(name='tilt_2')
phi_12 = Uniform(name='phi_12', minimum=0, maximum=2 * np.pi, boundary='periodic')
phi_jl = Uniform(name='phi_jl', minimum=0, maximum=2 * np.pi, boundary='periodic')
luminosity_distance = bilby.gw.prior.UniformSourceFrame(name='luminosity_distance', minimum={near:.3g}, maximum={far:.3g})
dec = Cosine(name='dec')
ra = Uniform(name='ra', minimum=0, maximum=2 * np.pi, boundary='periodic')
theta_jn = Sine(name='theta_jn')
psi = Uniform(name='psi', minimum=0, maximum=np.pi, boundary='periodic')
phase = Uniform(name='phase', minimum=0, maximum=2 * np.pi, boundary='periodic')
"""  # noqa: E501


def chirp_mass_range(candidate: Candidate) -> tuple[float, float]:
    """Return the prior's range. A heavier binary has fewer cycles, and so a less certain chirp mass."""
    mass = float(chirp_mass(candidate.template.binaries)[0])
    factor = 1 + float(np.clip(0.01 * mass**1.5, 0.02, 1.5))
    return mass / factor, mass * factor


def wanted_duration(candidate: Candidate) -> int:
    """Return the seconds of data, a power of 2, that hold the longest signal of the prior."""
    f_lower = min(each.band.f_lower for each in candidate.strain.values())
    seconds = 1.1 * float(chirp_time(np.array(chirp_mass_range(candidate)[0]), f_lower)) + AFTER_S + 0.5
    return max(4, 2 ** int(np.ceil(np.log2(seconds))))


def write_bilby_pipe(stem: Path, candidate: Candidate, strain: dict[str, Strain], duration: int) -> None:
    """Write `stem`.ini and the files that it names, all of which start with the `stem`.

    strain: the recorded strain of the detectors to analyse, which covers `duration` seconds without a gap
    """
    low, high = chirp_mass_range(candidate)
    rate = min(_HIGHEST_RATE_HZ, *(round(series.sample_rate) for series in strain.values()))
    # Where the strain is too short for the whole signal, the analysis starts at a higher frequency.
    fitting_hz = (1.1 * float(chirp_time(np.array(low), 1.0)) / (duration - AFTER_S - 0.5)) ** (3 / 8)
    bands = {name: candidate.strain[name].band for name in strain}
    lowest = {name: round(max(band.f_lower, fitting_hz), 1) for name, band in bands.items()}
    highest = {name: int(min(band.f_upper, _ROLL_OFF * rate / 2)) for name, band in bands.items()}
    data, psds = (
        {name: Path(f"{stem}-{name}{end}").absolute() for name in strain} for end in (".hdf5", "-psd.txt")
    )
    for name, series in strain.items():
        write_bytes(data[name], _as_gwosc(series, name))
        np.savetxt(text := io.StringIO(), np.transpose(finite_psd(candidate, name, rate / 2)))
        write_text(psds[name], text.getvalue())
    farthest = _FARTHEST * _effective_distance(candidate)
    prior = stem.with_suffix(".prior").absolute()
    write_text(prior, _PRIOR.format(low=low, high=high, near=farthest / 1000, far=farthest))
    settings = {
        "label": stem.name,
        "outdir": f"{stem.absolute()}-bilby",
        "accounting": "ligo.dev.o4.cbc.pe.bilby",
        "detectors": f"[{', '.join(strain)}]",
        "trigger-time": f"{candidate.event.time[0]:.4f}",
        "duration": duration,
        "post-trigger-duration": AFTER_S,
        "sampling-frequency": rate,
        "minimum-frequency": lowest | {"waveform": min(lowest.values())},
        "maximum-frequency": highest,
        "reference-frequency": min(lowest.values()),
        "channel-dict": dict.fromkeys(strain, "Strain"),
        "data-dict": {name: str(path) for name, path in data.items()},
        "data-format": "hdf5.gwosc",
        "psd-dict": {name: str(path) for name, path in psds.items()},
        "prior-file": prior,
        "waveform-approximant": "IMRPhenomXPHM",
        "transfer-files": False,
    }
    lines = ["# Written by skymax. Set `accounting` to your own group's before you submit to HTCondor."]
    write_text(
        stem.with_suffix(".ini"), "\n".join([*lines, *(f"{k} = {v}" for k, v in settings.items()), ""])
    )


def _effective_distance(candidate: Candidate) -> float:
    """Return about how far away (Mpc) the best template would have its SNR, if it were ideally placed."""
    band = candidate.strain[candidate.loudest].band
    sigma = np.linalg.norm(candidate.template.proxies().sample(band.sparse(64))[0, :2].astype(float))
    return float(sigma / max(candidate.snrs[candidate.loudest], 4.0)) / 2


def _as_gwosc(series: Strain, detector: str) -> bytes:
    """Return an HDF5 file of the strain in GWOSC's layout, which bilby_pipe reads as `hdf5.gwosc`."""
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["meta/Detector"] = detector
        file["strain/Strain"] = series.samples
        axis = {"Xstart": series.start, "Xspacing": 1 / series.sample_rate, "Npoints": len(series.samples)}
        file["strain/Strain"].attrs.update(
            axis, Xunits="second", Yunits="", Xlabel="GPS time", Ylabel="Strain"
        )
    return content.getvalue()
