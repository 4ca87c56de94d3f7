"""From recorded strain to whitened segments: high-pass, resample, estimate the PSD, whiten and gate.

Each unbroken stretch of data is treated alone. Its ends, the gaps, the holes and the gates are not live time.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft, signal

from skymax.errors import InputError
from skymax.physics.grid import NoiseBand
from skymax.physics.noise_curve import NoiseCurve
from skymax.physics.parameters import Array
from skymax.strain import spectrum
from skymax.strain.bad_data import bridged
from skymax.strain.gating import gate, inpaint
from skymax.strain.segments import merged, shared, without
from skymax.strain.series import Strain, runs
from skymax.strain.whitened import Whitened, band_bins, white_deviation

_log = logging.getLogger(__name__)
# Filters ring at the ends of a stretch, so this much (s) of each end is left out.
EDGE_S = 2.0
_TAPER_S, _SHORTEST_S = 0.75, 8
# Resampling spreads the corners of a hole's bridge by a few samples, so inpainting reaches this far (s) out.
_HOLE_MARGIN_S = 0.004
_HOLE_TAPER_S = 0.25  # where a periodogram must hold a hole
_NEAR_HOLES_S = 4.0  # inpainting one hole disturbs those this near, so they are done in turn, several times
_MOST_TURNS, _SETTLED_SNR = 20, 1.0
_NO_HOLES = np.zeros((0, 2))


def _stretches(
    strain: Strain, f_lower: float, curve: NoiseCurve | None, name: str
) -> list[tuple[int, Array]]:
    """The first index and high-passed samples of each stretch that is long enough."""
    if strain.sample_rate != round(strain.sample_rate) or strain.sample_rate < 512:
        raise InputError(
            f"{name}: the sample rate is {strain.sample_rate:g} Hz; a whole number from 512 Hz up is needed"
        )
    present = _recorded(strain) if has_noise(strain, curve) else np.isfinite(strain.samples)
    unbroken = runs(present)
    longest = np.diff(unbroken).max(initial=0) / strain.sample_rate
    if longest < _SHORTEST_S:
        raise InputError(
            f"{name}: too short to filter: its longest unbroken stretch is "
            f"{longest:g} s, and {_SHORTEST_S} s is needed"
        )
    sections = signal.butter(8, f_lower / 2, "highpass", fs=strain.sample_rate, output="sos")
    return [
        (int(first), signal.sosfiltfilt(sections, strain.samples[first:end], padlen=int(strain.sample_rate)))
        for first, end in unbroken
        if end - first >= _SHORTEST_S * strain.sample_rate
    ]


def _recorded(strain: Strain) -> Array:
    """Whether each sample is data. Some writers fill gaps with zeros."""
    zeros, recorded = runs(strain.samples == 0), np.isfinite(strain.samples)
    for first, end in zeros[np.diff(zeros).ravel() >= strain.sample_rate / 2]:
        recorded[first:end] = False
    return recorded


def has_noise(strain: Strain, curve: NoiseCurve | None) -> bool:
    """Whether most times and frequencies hold a fair share of the curve's power. A chirp fills few.

    Around a signal that was simulated without noise, zeros are data. Only a given curve can whiten that.
    """
    if curve is None:
        return True
    rate = strain.sample_rate
    samples = strain.samples[_recorded(strain)][: 64 * int(rate)]
    if len(samples) < rate:
        return False
    frequencies, _, power = signal.spectrogram(samples, rate, ("kaiser", 30), int(rate / 2))
    known = (frequencies >= curve.frequencies[0]) & (
        frequencies <= min(curve.frequencies[-1], 0.4 * rate, 1000)
    )
    return bool(np.median(power[known] / curve(frequencies[known])[:, None]) > 0.01)


def _psd(
    stretches: list[tuple[int, Array]], holes: Array, rate: int, seconds: float
) -> spectrum.Spectrum | None:
    """From periodograms that avoid the `holes`, which count samples, unless that loses most of the data."""
    inner = [(first + rate // 2, samples[rate // 2 : -(rate // 2)]) for first, samples in stretches]
    between = [
        samples[low:high]
        for first, samples in inner
        for low, high in without(np.array([[0, len(samples)]]), holes - first).astype(int)
    ]
    measured, total = spectrum.welch(between, rate, seconds), sum(len(samples) for _, samples in inner)
    if not len(holes) or (measured and measured.periodograms * seconds * rate > total / 2):
        return measured
    tapered = []
    for first, samples in inner:
        edges = (holes[:, [0, 0, 1, 1]] - first + _HOLE_TAPER_S * rate * np.array([-1, 0, 0, 1])).tolist()
        window = np.ones(len(samples))
        for corners in edges:
            rows = np.arange(*np.clip(corners[::3], 0, len(samples)).astype(int))
            window[rows] *= np.sin(np.interp(rows, corners, [np.pi / 2, 0, 0, np.pi / 2])) ** 2
        tapered.append(samples * window / np.sqrt(np.mean(window**2) + 1e-9))
    return spectrum.welch(tapered, rate, seconds)


def _own_band(
    stretches: list[tuple[int, Array]], holes: Array, rate: int, limits: tuple[float, float], seconds: float,
    name: str,
) -> NoiseBand:  # fmt: skip
    """The band under the stretches' own PSD. If they are not the size of strain, they are scaled to it."""
    measured = _psd(stretches, holes, rate, seconds)
    if measured is None:
        raise InputError(
            f"{name}: too short to estimate a PSD in {seconds:g} s pieces; "
            "give --psd, or lower data.psd_segment"
        )
    band = spectrum.estimated_band(measured, *limits, name)
    scale, curve = spectrum.scale_to_strain(band, name), band.curve
    for _, samples in stretches:
        samples *= scale
    return NoiseBand(replace(curve, psd=curve.psd * scale**2), band.f_lower, band.f_upper)


def condition(
    strain: Strain,
    f_lower: float,
    f_upper: float,
    curve: NoiseCurve | None = None,
    psd_segment: float = 4.0,
    gate_threshold: float = np.inf,
    name: str = "the strain",
    holes: Array = _NO_HOLES,
) -> Whitened:
    """Whiten `strain` with `curve`, or with its own PSD, in the part of the band (Hz) that is not dead.

    Samples beyond `gate_threshold` deviations are gated. The `holes` are GPS spans to inpaint, as `screen`
    gives them. Every message begins with `name`.
    """
    strain, holes = bridged(strain, holes), shared([holes - strain.start, np.array([[0, strain.duration]])])
    stretches, rate = _stretches(strain, f_lower, curve, name), round(strain.sample_rate)
    if curve is None:
        band = _own_band(stretches, np.rint(holes * rate), rate, (f_lower, f_upper), psd_segment, name)
    else:
        band = spectrum.given_band(curve, f_lower, min(f_upper, rate / 2), name)
    new_rate = 2 ** int(np.ceil(np.log2(2 * band.f_upper)))
    white, live = _whiten(stretches, rate, band, new_rate, strain.duration)
    _inpaint_holes(white, holes, new_rate, band)
    noiseless, misfit = False, None
    if curve is not None:
        parts = [white[first:end] for first, end in runs(live)]
        if power := spectrum.whitened_power(parts, new_rate, band, spectrum.USABLE_RATE * rate):
            noiseless = spectrum.is_noiseless(power)
            misfit = None if noiseless else spectrum.misfit(power, band, name)
    gated = gate(white, new_rate, band, gate_threshold)
    gates, live = runs(gated & live) / new_rate, live & ~gated
    if not live.any():
        raise InputError(misfit or f"{name}: no live time is left after gating; raise data.gate_threshold")
    if misfit:
        _log.warning("%s", misfit)
    for first, end in gates:
        _log.info("%s: gated GPS %.3f to %.3f", name, strain.start + first, strain.start + end)
    for start, end, kind in strain.hardware_injections:
        if live[
            max(round((start - strain.start) * new_rate), 0) : round((end - strain.start) * new_rate)
        ].any():
            _log.warning("%s: GPS %.0f to %.0f holds a %s hardware injection", name, start, end, kind)
    series = replace(strain, samples=white, sample_rate=float(new_rate))
    segments = strain.start + without(runs(live) / new_rate, holes)
    return Whitened(series, band, segments, noiseless, strain.start + gates)


def _inpaint_holes(white: Array, holes: Array, rate: int, band: NoiseBand) -> None:
    """The `holes` are in seconds from the first sample."""
    holes = merged(holes + _HOLE_MARGIN_S * np.array([-1, 1]))
    for group in merged(holes, _NEAR_HOLES_S):
        rows = np.clip(np.rint(shared([holes, group[None]]) * rate), 0, len(white)).astype(int)
        around = white[rows.min() : rows.max()]
        for _ in range(_MOST_TURNS):
            before = around.copy()
            for first, end in rows.tolist():
                inpaint(white, first, end, rate, band)
            if len(rows) == 1 or np.linalg.norm(around - before) < _SETTLED_SNR:
                break


def _whiten(
    stretches: list[tuple[int, Array]], rate: int, band: NoiseBand, new_rate: int, seconds: float
) -> tuple[Array, Array]:
    """The whitened samples at `new_rate` (Hz), and whether each is live."""
    white = np.zeros(int(np.ceil(seconds * new_rate)))
    live = np.zeros(len(white), bool)
    for first, samples in stretches:
        ramp = np.sin(np.linspace(0, np.pi / 2, int(_TAPER_S * rate))) ** 2
        samples[: len(ramp)] *= ramp
        samples[-len(ramp) :] *= ramp[::-1]
        # Starting on a whole second puts the old and the new samples on one clock.
        second, offset = divmod(first, rate)
        duration = fft.next_fast_len((offset + len(samples)) // rate + 9, real=True)
        bins, grid = band_bins(band, duration)
        transform = np.zeros(duration * new_rate // 2 + 1, complex)
        transform[bins] = fft.rfft(np.pad(samples, (offset, 0)), duration * rate)[bins] * grid.whitening
        resampled = fft.irfft(transform) * np.sqrt(duration / 4) * new_rate / rate / white_deviation(band)
        low, high = first * new_rate // rate, (first + len(samples)) * new_rate // rate
        white[low:high] = resampled[low - second * new_rate : high - second * new_rate]
        live[low + int(EDGE_S * new_rate) : high - int(EDGE_S * new_rate)] = True
    return white, live
