"""Waveforms straight from LAL: any model by name, and the reference for the vectorised ones."""

import contextlib
import difflib
import functools
from collections.abc import Iterator
from itertools import pairwise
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
from skymax.waveforms import registry
from skymax.waveforms.registry import ModelRecord

_DISTANCE_M = 1e6 * lal.PC_SI
# A waveform that cannot start below the band is tapered over this many cycles, as LAL tapers it.
_LEAST_TAPER_CYCLES = 1.5
# An inspiral against its spins can stop short of the last stable orbit, and that edge aliases at lower rates.
_LEAST_RATE_HZ = 2048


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
    if cause := (registry.REFUSED | registry.RETIRED).get(name):
        raise InputError(f"the waveform model {name} cannot be used: {cause}")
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


@functools.cache
def record_of(name: str) -> ModelRecord:
    """The registry's record, or what LAL says of a model that is not in it."""
    number = approximant_number(name)
    if name in registry.KNOWN:
        return registry.KNOWN[name]
    support, reference = lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN, None
    with _quiet(), contextlib.suppress(RuntimeError):
        support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(number)
        reference = lalsimulation.SimInspiralGetSpinFreqFromApproximant(number)
    bodies = {lalsimulation.SIM_INSPIRAL_SPINLESS: 0, lalsimulation.SIM_INSPIRAL_SINGLESPIN: 1}.get(
        support, 2
    )
    return registry.guessed(
        ModelRecord(
            name,
            precesses=bodies > 0 and support != lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN,
            spinning_bodies=bodies,
            time_domain=not lalsimulation.SimInspiralImplementedFDApproximants(number),
            holds_at_start=reference == lalsimulation.SIM_INSPIRAL_SPINS_FLOW,
        )
    )


def _options(record: ModelRecord, binary: Any, spin_order: int) -> Any:
    options = lal.CreateDict()
    if record.post_newtonian:
        lalsimulation.SimInspiralWaveformParamsInsertPNSpinOrder(options, spin_order)
        lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    if record.sideband_frame:
        # By default LAL returns one sideband. Any other value gives all five.
        lalsimulation.SimInspiralWaveformParamsInsertSideband(options, 1)
    if binary["lambda1"] or binary["lambda2"]:
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, binary["lambda1"])
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, binary["lambda2"])
    return options


def _source(binary: Any) -> tuple[float, ...]:
    return (binary["mass1"] * lal.MSUN_SI, binary["mass2"] * lal.MSUN_SI, *(binary[spin] for spin in SPINS))


def _orbit(binary: Any) -> tuple[float, ...]:
    return _DISTANCE_M, binary["inclination"], binary["coa_phase"], 0, binary["eccentricity"], 0


@contextlib.contextmanager
def _making(record: ModelRecord, binary: Any) -> Iterator[Any]:
    """Yield the row as LAL must get it, and name it if LAL fails."""
    try:
        with _quiet():
            yield record.in_own_order(np.array([binary]))[0] if binary["swapped"] else binary
    except RuntimeError as error:
        raise WaveformError(f"LAL cannot make {record.name} ({error}) for {describe(binary)}") from error


def spectrum(
    name: str, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int = -1
) -> Array:
    """h+ and h× at 1 Mpc, at frequencies 0, `step`, … `f_upper` (Hz), with the merger at time zero.

    They are zero below `f_lower`. Post-Newtonian models end at the last stable orbit, as in the paper.
    """
    result = uncut_spectrum(name, binary, step, f_lower, f_upper, spin_order)
    if record_of(name).post_newtonian:
        result[:, int(isco_frequency(total_mass(binary)) / step) + 1 :] = 0
    if not np.isfinite(result).all() or not result.any():
        raise WaveformError(f"LAL's {name} is empty or not finite in the band for {describe(binary)}")
    return result


def uncut_spectrum(
    name: str, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int
) -> Array:
    """As `spectrum`, but running on past the last stable orbit, and unchecked."""
    record, result = record_of(name), np.zeros((2, int(f_upper / step) + 1), complex)
    with _making(record, binary) as row:
        if record.time_domain:
            made = _transformed(record, row, step, f_lower, f_upper, spin_order)
        else:
            # Some models fail unless they start at or below f_ref.
            f_start = row["f_ref"] if record.holds_at_start else min(f_lower, row["f_ref"])
            series = lalsimulation.SimInspiralChooseFDWaveform(
                *_source(row), *_orbit(row), step, f_start, f_upper + step, row["f_ref"],
                _options(record, row, spin_order), approximant_number(name),
            )  # fmt: skip
            made = np.array([polarisation.data.data for polarisation in series])
    first, count = int(np.ceil(f_lower / step)), min(made.shape[1], result.shape[1])
    result[:, first:count] = made[:, first:count]
    return result


@functools.cache
def takes_any_frequencies(name: str) -> bool:
    if name not in registry.KNOWN or record_of(name).time_domain or record_of(name).needs_even_grid:
        return False
    example = make_binaries(8.0, 2.0, inclination=0.5)
    return bool(at_own_frequencies(name, example, np.array([0, 3]), np.array([30.0, 40.0, 50.0])).any())


def at_own_frequencies(
    name: str, binaries: Array, starts: Array, frequencies: Array, spin_order: int = -1
) -> Array:
    """h+ and h× at 1 Mpc, uncut, for the models that `takes_any_frequencies` names: (2, frequency).

    Binary n has the rising frequencies from `starts[n]` to `starts[n + 1]`, and zeros there if LAL fails.
    Python's part of a call is as dear as LAL's, so the loop is kept bare.
    """
    record, number, make = (
        record_of(name),
        approximant_number(name),
        lalsimulation.SimInspiralChooseFDWaveformSequence,
    )
    rows = record.in_own_order(binaries) if binaries["swapped"].any() else binaries
    columns = (
        rows["coa_phase"],
        *_source(rows),
        rows["f_ref"],
        np.full(len(rows), _DISTANCE_M),
        rows["inclination"],
    )
    calls = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    # Some models write to their options, so each call gets new ones, or none.
    needs_options = record.post_newtonian or bool(record.extra_parameters)
    plus, cross = strain = np.zeros((2, len(frequencies)), complex)
    with _quiet():
        for n, (call, (first, end)) in enumerate(zip(calls, pairwise(starts.tolist()), strict=True)):
            sequence, samples = _sequence(end - first)
            samples[:] = frequencies[first:end]
            try:
                one, other = make(
                    *call, _options(record, rows[n], spin_order) if needs_options else None, number, sequence
                )
            except RuntimeError:
                continue
            plus[first:end], cross[first:end] = one.data.data, other.data.data
    return strain


@functools.lru_cache(maxsize=256)
def _sequence(length: int) -> tuple[Any, Array]:
    """A LAL vector, and a view of its contents."""
    sequence = lal.CreateREAL8Vector(length)
    return sequence, sequence.data


def early_start(binaries: Any, f_lower: float) -> Any:
    """Where (Hz) a waveform must start for its taper to end some Fresnel times before `f_lower`."""
    duration = chirp_time(chirp_mass(binaries), f_lower)
    return f_lower * (1 + 8 * np.sqrt(8 / (3 * f_lower * duration))) ** (-3 / 8)


def _transformed(
    record: ModelRecord, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int
) -> Array:
    """The Fourier transform of a time-domain model, started early if it can be, and tapered."""
    from scipy import fft

    f_isco, options = isco_frequency(total_mass(binary)), _options(record, binary, spin_order)
    # Mode m passes f_lower when the dominant one is at 2 / m of it.
    f_start = early_start(binary, f_lower * 2 / record.highest_m)
    lead = np.ptp(chirp_time(chirp_mass(binary), np.array([f_start, f_lower * 2 / record.highest_m])))
    if record.holds_at_start:
        f_start = binary["f_ref"]
        lead = -np.diff(chirp_time(chirp_mass(binary), np.array([f_start, f_lower])))[0]
        lead = min(lead, 8 * np.sqrt(8 * chirp_time(chirp_mass(binary), f_start) / (3 * f_start)))
    elif record.precesses or record.post_newtonian:
        f_start = min(f_start, binary["f_ref"])
    # An inspiral's abrupt end must lie well beyond the cut, and a fast remnant's ringdown must fit.
    highest = (2 if record.post_newtonian else 3.75 * record.highest_m) * f_isco
    rate = max(2 * highest, 2 * f_upper, _LEAST_RATE_HZ, record.least_rate_hz)
    size = 2 ** int(np.ceil(np.log2(rate / step)))
    interval = 1 / (size * step)
    if record.post_newtonian:
        lalsimulation.SimInspiralWaveformParamsInsertFinalFreq(
            options, max(0.5 / interval, 1.2 * binary["f_ref"])
        )
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *_source(binary), *_orbit(binary), interval, f_start, binary["f_ref"], options,
        approximant_number(record.name),
    )  # fmt: skip
    strain = np.array([plus.data.data, cross.data.data])
    ramp = min(int(max(0.6 * lead, _LEAST_TAPER_CYCLES / f_start) / interval), strain.shape[1] // 2)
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
