"""Waveforms straight from LAL: any model by name, and the reference for the vectorised ones."""

import contextlib
import difflib
import functools
from collections.abc import Iterator
from typing import Any

import lal
import lalsimulation
import numpy as np

from skymax.errors import InputError, WaveformError
from skymax.physics.parameters import (
    SPINS,
    Array,
    chirp_mass,
    chirp_time,
    describe,
    isco_frequency,
    make_binaries,
    total_mass,
)

_DISTANCE_M = 1e6 * lal.PC_SI
_REFUSED = {
    "SpinTaylorT5Fourier": "it crashes LAL on ordinary binaries; use SpinTaylorT5",
    "SpinTaylorT2": "LAL no longer runs it; use its successor, SpinTaylorT5",
}


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """LAL prints each failure over many lines, and the exception says enough."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


@functools.cache
def approximant_number(name: str) -> int:
    if name in _REFUSED:
        raise InputError(f"the waveform model {name} cannot be used: {_REFUSED[name]}")
    known = {}
    with _quiet():
        for number in range(lalsimulation.NumApproximants):
            if lalsimulation.SimInspiralImplementedFDApproximants(
                number
            ) or lalsimulation.SimInspiralImplementedTDApproximants(number):
                known[lalsimulation.GetStringFromApproximant(number)] = number
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        raise InputError(
            f"LAL has no waveform model {name!r}" + (f"; did you mean {close[0]}?" if close else "")
        )
    return known[name]


def is_time_domain(name: str) -> bool:
    return not lalsimulation.SimInspiralImplementedFDApproximants(approximant_number(name))


def supports_precession(name: str) -> bool:
    with _quiet(), contextlib.suppress(RuntimeError):
        support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(approximant_number(name))
        return support not in (lalsimulation.SIM_INSPIRAL_SPINLESS, lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN)
    return True


def is_inspiral_only(name: str) -> bool:
    return "Taylor" in name


def _options(name: str, spin_order: int) -> Any:
    options = lal.CreateDict()
    if is_inspiral_only(name):
        lalsimulation.SimInspiralWaveformParamsInsertPNSpinOrder(options, spin_order)
        lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    if name == "SpinTaylorF2":
        # By default LAL returns one sideband. Any other value gives all five.
        lalsimulation.SimInspiralWaveformParamsInsertSideband(options, 1)
    return options


def _source(binary: Any) -> tuple[float, ...]:
    return (binary["mass1"] * lal.MSUN_SI, binary["mass2"] * lal.MSUN_SI, *(binary[spin] for spin in SPINS))


@contextlib.contextmanager
def _making(name: str, binary: Any) -> Iterator[None]:
    try:
        with _quiet():
            yield
    except RuntimeError as error:
        raise WaveformError(f"LAL cannot make {name} ({error}) for {describe(binary)}") from error


def spectrum(
    name: str, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int = -1
) -> Array:
    """h+ and h× at 1 Mpc, at frequencies 0, `step`, … `f_upper` (Hz), with the merger at time zero.

    They are zero below `f_lower`. Inspiral-only models end at the last stable orbit, as in the paper.
    """
    frequencies = step * np.arange(int(f_upper / step) + 1)
    result = np.zeros((2, len(frequencies)), complex)
    with _making(name, binary):
        if is_time_domain(name):
            made = _transformed(name, binary, step, f_lower, f_upper, spin_order)
        else:
            series = lalsimulation.SimInspiralChooseFDWaveform(
                *_source(binary),
                _DISTANCE_M,
                binary["inclination"],
                binary["coa_phase"],
                0,
                0,
                0,
                step,
                f_lower,
                f_upper + step,
                binary["f_ref"],
                _options(name, spin_order),
                approximant_number(name),
            )
            made = np.array([polarisation.data.data for polarisation in series])
    count = min(made.shape[1], len(frequencies))
    result[:, :count] = made[:, :count]
    result[:, frequencies < f_lower] = 0
    if is_inspiral_only(name):
        result[:, frequencies > isco_frequency(total_mass(binary))] = 0
    if not np.isfinite(result).all() or not result.any():
        raise WaveformError(f"LAL's {name} is empty or not finite in the band for {describe(binary)}")
    return result


def at_frequencies(name: str, binary: Any, frequencies: Array, spin_order: int = -1) -> Array:
    """h+ and h× at 1 Mpc at any frequencies, for the models that LAL can evaluate so."""
    sequence = lal.CreateREAL8Vector(len(frequencies))
    sequence.data = frequencies
    with _making(name, binary):
        series = lalsimulation.SimInspiralChooseFDWaveformSequence(
            binary["coa_phase"], *_source(binary), binary["f_ref"], _DISTANCE_M, binary["inclination"],
            _options(name, spin_order), approximant_number(name), sequence,
        )  # fmt: skip
    return np.array([polarisation.data.data for polarisation in series])


def _transformed(
    name: str, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int
) -> Array:
    """The Fourier transform of a time-domain model, started early and tapered."""
    from scipy import fft

    mtotal, options = total_mass(binary), _options(name, spin_order)
    duration = chirp_time(chirp_mass(binary), f_lower)
    # The taper must end some Fresnel times before the wave reaches f_lower.
    lead = 8 * np.sqrt(8 * duration / (3 * f_lower))
    f_start = f_lower * (1 + lead / duration) ** (-3 / 8)
    if is_inspiral_only(name):
        f_start = min(f_start, binary["f_ref"])
        f_stop = 1.2 * isco_frequency(mtotal)
        lalsimulation.SimInspiralWaveformParamsInsertFinalFreq(options, max(f_stop, 1.2 * binary["f_ref"]))
        highest = f_stop
    else:
        highest = 7.5 * isco_frequency(mtotal)  # the ringdown of a rapidly spinning remnant
        spin_frequency = lalsimulation.SimInspiralGetSpinFreqFromApproximant(approximant_number(name))
        if supports_precession(name) and spin_frequency == lalsimulation.SIM_INSPIRAL_SPINS_FLOW:
            f_start = min(f_start, 0.4 * isco_frequency(mtotal))
    size = 2 ** int(np.ceil(np.log2(2 * max(highest, f_upper) / step)))
    interval = 1 / (size * step)
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *_source(binary), _DISTANCE_M, binary["inclination"], binary["coa_phase"], 0, 0, 0,
        interval, f_start, binary["f_ref"], options, approximant_number(name),
    )  # fmt: skip
    strain = np.array([plus.data.data, cross.data.data])
    ramp = min(int(0.6 * lead / interval), strain.shape[1] // 2)
    strain[:, :ramp] *= np.sin(np.linspace(0, np.pi / 2, ramp)) ** 2
    # Wrapping in time gives the exact transform at these frequencies, however long the waveform is.
    whole, fraction = divmod(float(plus.epoch) / interval, 1)
    before = int(whole) % size
    wrapped = (
        np.pad(strain, ((0, 0), (before, -(before + strain.shape[1]) % size))).reshape(2, -1, size).sum(1)
    )
    count = int(f_upper / step) + 1
    return fft.rfft(wrapped)[:, :count] * (
        interval * np.exp(-2j * np.pi * fraction / size * np.arange(count))
    )


@functools.cache
def check_sidebands() -> None:
    """Stop if LAL's SpinTaylorF2 no longer gives the whole waveform when asked as `_options` asks."""
    binary = make_binaries(10.0, 1.4, spin1x=1e-3, spin1z=0.5, inclination=0.7)[0]
    whole, aligned = spectrum("SpinTaylorF2", binary, 8.0, 32.0, 256.0), binary.copy()
    aligned["spin1x"] = 0
    expected = spectrum("TaylorF2", aligned, 8.0, 32.0, 256.0)
    if not np.allclose(np.abs(whole), np.abs(expected), rtol=0.01, atol=0):
        raise WaveformError(
            f"SpinTaylorF2 in LAL {lal.__version__} does not return all sidebands when the sideband option "
            "is set, so PyCBC and LAL would misread this bank; install the lalsuite of envs/constraints.txt"
        )
