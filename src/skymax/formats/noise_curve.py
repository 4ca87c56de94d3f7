"""Reading a user's noise curve from text, .npy, HDF5 or LIGO_LW XML.

Other modules parse the formats. This one picks the detector's curve, catches the usual mistakes (an ASD given
as a PSD, swapped columns, too narrow a band), and returns a `NoiseCurve`, which always holds a PSD.
"""

from pathlib import Path

import numpy as np

from skymax.errors import InputError
from skymax.formats import ligolw
from skymax.formats.file_types import Kind, identify
from skymax.formats.hdf_spectra import read_hdf_spectra
from skymax.formats.two_columns import read_npy_columns, read_text_columns
from skymax.physics.noise_curve import TYPICAL_ASD, TYPICAL_PSD, NoiseCurve
from skymax.physics.parameters import Array

# In 1/√Hz. A value outside this range is no measurement, but a placeholder such as 1 below the cutoff.
_POSSIBLE_ASD = (1e-30, 1e-8)
# Rounding the frequencies of a fine grid repeats some, with nearly equal values. This is the largest relative
# difference between the values at a repeated frequency.
_REPEAT_TOLERANCE = 0.1
_ROUNDING = 1e-9  # the relative amount by which a curve may fall short of the band's edges
_NO_DETECTOR = ("", "P1")  # PyCBC writes P1 if it is given no detector


def read_noise_curve(
    path: str | Path, *, amplitude: bool, band: tuple[float, float], detector: str | None = None
) -> NoiseCurve:
    """Return the PSD over the unbroken run of usable values in the file that covers `band`.

    amplitude: whether the file holds an ASD (1/√Hz), and not a PSD (1/Hz)
    band: the lowest and highest frequency that the curve must cover, in Hz
    detector: chooses among the curves of an XML or HDF5 file
    """
    kinds = (Kind.TEXT, Kind.NPY, Kind.XML, Kind.HDF)
    kind = identify(path, "a noise curve in text, .npy, HDF5 or LIGO_LW XML", *kinds)
    if kind in (Kind.XML, Kind.HDF):
        curves = ligolw.read_frequency_series(path) if kind is Kind.XML else read_hdf_spectra(path, detector)
        curves = [curve for curve in curves if len(curve.values)]
        frequencies, values = _curve_for_detector(path, curves, detector)
    else:
        frequencies, values = (read_npy_columns(path) if kind is Kind.NPY else read_text_columns(path)).T
    frequencies, values = _in_rising_order(path, frequencies, values, band)
    _require_typical_size(path, frequencies, values, band, amplitude)
    low, high = _POSSIBLE_ASD if amplitude else np.square(_POSSIBLE_ASD)
    usable = (values > low) & (values < high)
    frequencies, values = _stretch_covering(path, frequencies, values, usable, band)
    return NoiseCurve(str(path), frequencies, values**2 if amplitude else values)


def _curve_for_detector(
    path: str | Path, curves: list[ligolw.FrequencySeries], detector: str | None
) -> tuple[Array, Array]:
    """Return the frequencies (Hz) and values of the one curve that is meant for `detector`.

    A curve that names no detector serves if none names this one. With no `detector`, there must be only one
    curve.
    """
    if not curves:
        raise InputError(f"{path}: holds no noise curve (no REAL8FrequencySeries)")
    # PyCBC labels an average over detectors with all their names, as in H1L1.
    matching = [curve for curve in curves if detector is None or detector in curve.detector]
    chosen = matching or [curve for curve in curves if curve.detector in _NO_DETECTOR]
    if len(chosen) == 1:
        return chosen[0].frequencies, chosen[0].values
    listing = ", ".join(
        f"{curve.detector or 'no named detector'} ({curve.frequencies[0]:g} to {curve.frequencies[-1]:g} Hz)"
        for curve in curves
    )
    if detector is None:
        raise InputError(f"{path}: holds several noise curves, so name a detector: {listing}")
    raise InputError(f"{path}: has {len(chosen) or 'no'} noise curves for {detector}; it holds {listing}")


def _in_rising_order(
    path: str | Path, frequencies: Array, values: Array, band: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the frequencies above 0 in rising order, each once, and the first value given for each.

    A frequency within `band` that is repeated with a clearly different value is refused, as the file then
    seems to hold more than one curve.
    """
    if not np.isfinite(frequencies).all():
        row = int(np.argmin(np.isfinite(frequencies)))
        raise InputError(f"{path}: row {row} of the curve has the frequency {frequencies[row]}")
    frequencies, values = frequencies[frequencies > 0], values[frequencies > 0]
    distinct, first_row, distinct_index = np.unique(frequencies, return_index=True, return_inverse=True)
    kept = values[first_row]
    with np.errstate(all="ignore"):
        agree = np.isclose(values, kept[distinct_index], rtol=_REPEAT_TOLERANCE, atol=0, equal_nan=True)
    if (conflicts := ~agree & (frequencies >= band[0]) & (frequencies <= band[1])).any():
        row = int(np.argmax(conflicts))
        raise InputError(
            f"{path}: gives {frequencies[row]:g} Hz twice, with the values {kept[distinct_index[row]]:g} and "
            f"{values[row]:g}; keep one curve in a file"
        )
    if len(distinct) < 2:
        raise InputError(f"{path}: a noise curve needs 2 or more positive frequencies, found {len(distinct)}")
    return distinct, kept


def _require_typical_size(
    path: str | Path, frequencies: Array, values: Array, band: tuple[float, float], amplitude: bool
) -> None:
    """Refuse a curve whose values are not of the size of a strain ASD (if `amplitude`) or PSD (if not).

    The two differ by over 20 orders of magnitude, so the message can say which the file holds. Swapped
    columns are caught too, by "frequencies" as small as noise values. `frequencies` must be in rising order.
    """
    if frequencies[-1] < TYPICAL_ASD[1]:
        raise InputError(f"{path}: the first column must be the frequency in Hz; are the columns swapped?")
    positive = np.isfinite(values) & (values > 0)
    if not positive.any():
        raise InputError(f"{path}: the noise curve has no positive, finite value")
    in_band = positive & (frequencies >= band[0]) & (frequencies <= band[1])
    # The sensitive part of the curve decides, as seismic walls and placeholders can fill most of a file.
    size = np.quantile(values[in_band if in_band.any() else positive], 0.1, method="lower")
    is_asd, is_psd = (low <= size <= high for low, high in (TYPICAL_ASD, TYPICAL_PSD))
    preamble = f"{path}: its values, about {size:.1e},"
    if is_asd and not amplitude:
        raise InputError(f"{preamble} are those of an ASD, but it was given as a PSD; use --asd or noise.asd")
    if is_psd and amplitude:
        raise InputError(f"{preamble} are those of a PSD, but it was given as an ASD; use --psd or noise.psd")
    if not (is_asd or is_psd):
        raise InputError(
            f"{preamble} fit neither a strain ASD (about 1e-23) nor a PSD (about 1e-46); is it scaled?"
        )


def _stretch_covering(
    path: str | Path, frequencies: Array, values: Array, usable: Array, band: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the frequencies and values of the unbroken run of `usable` rows that covers most of `band`.

    The curve is refused unless that run covers all of the band. A run that ends just short of the top (see
    `_reach`) is extended to it with its last value.

    frequencies, values, usable: (row,), in order of rising frequency (Hz)
    """
    f_lower, f_upper = band
    # `usable` changes value at the first row of each run, and at the row after its last.
    starts, stops = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2).T
    overlaps = np.minimum(frequencies[stops - 1], f_upper) - np.maximum(frequencies[starts], f_lower)
    best = np.argmax(overlaps)
    start, stop = starts[best], stops[best]
    low, high = frequencies[start], frequencies[stop - 1]
    reach = _reach(frequencies, values, stop) if stop - start > 1 else high
    if low > f_lower * (1 + _ROUNDING) or reach < f_upper * (1 - _ROUNDING):
        holes = np.flatnonzero(~usable & (frequencies >= f_lower) & (frequencies <= f_upper))
        hole = f" (it is {values[holes[0]]:g} at {frequencies[holes[0]]:g} Hz)" if len(holes) else ""
        raise InputError(
            f"{path}: the noise curve covers {low:g} to {high:g} Hz{hole}, but {f_lower:g} to {f_upper:g} Hz "
            "is needed (noise.f_lower, noise.f_upper); it is never extrapolated"
        )
    if high < f_upper:
        return np.append(frequencies[start:stop], f_upper), np.append(values[start:stop], values[stop - 1])
    return frequencies[start:stop], values[start:stop]


def _reach(frequencies: Array, values: Array, stop: int) -> float:
    """Return the highest frequency (Hz) that usable rows ending before row `stop` count as covering.

    Sampled spectra stop a step short of Nyquist, so a run reaches up to one frequency step past its last row.
    PyCBC sets its last sample to zero, so a run that is followed only by one zero reaches a step further.
    """
    step = frequencies[stop - 1] - frequencies[stop - 2]
    if stop == len(frequencies):
        return float(frequencies[-1] + step)
    if stop == len(frequencies) - 1 and values[stop] == 0:
        return float(min(frequencies[stop], frequencies[stop - 1] + step) + step)
    return float(min(frequencies[stop], frequencies[stop - 1] + step))
