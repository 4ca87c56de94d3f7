"""Waveforms straight from LALSimulation, for any model by name.

This module hides how LAL's models differ in their options, starting frequencies and domains, by following
each one's `ModelRecord`. `waveforms.resampling` calls it for the models that have no vectorised kernel, and
the tests use it as the reference for those that have.

A `binary` is one record of dtype `BINARY`. `spin_order` is twice the highest post-Newtonian order of the spin
terms, or -1 for all, and applies only to post-Newtonian models.
"""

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

DISTANCE_M = 1e6 * lal.PC_SI  # 1 Mpc
# A time-domain waveform starts this many Fresnel times before the band (see `early_start`), and is tapered
# over this share of that lead. A longer lead leaves smaller ripples in the band, and costs more.
_LEAD_FRESNEL_TIMES, _TAPERED_SHARE = 8, 0.6
# A waveform that cannot start below the band is tapered over this many cycles, as LAL tapers it.
_LEAST_TAPER_CYCLES = 1.5
# The least sample rate of a time-domain model. An inspiral whose spins oppose the orbit can stop short of the
# last stable orbit, and that sharp edge aliases at lower rates.
_LEAST_RATE_HZ = 2048


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence LAL, which prints each failure over many lines although its exception says enough."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


@functools.cache
def approximant_number(name: str) -> int:
    """Return LAL's number for the model `name`. Raise an `InputError` if it is unknown or refused."""
    if cause := (registry.REFUSED | registry.RETIRED).get(name):
        raise InputError(f"the waveform model {name} cannot be used: {cause}")
    known = {}
    with quiet():
        for number in range(lalsimulation.NumApproximants):
            in_frequency = lalsimulation.SimInspiralImplementedFDApproximants(number)
            if in_frequency or lalsimulation.SimInspiralImplementedTDApproximants(number):
                known[lalsimulation.GetStringFromApproximant(number)] = number
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise InputError(f"LAL has no waveform model {name!r}{hint}")
    return known[name]


@functools.cache
def record_of(name: str) -> ModelRecord:
    """Return the model's traits: from the registry if it is listed there, and otherwise by asking LAL."""
    number = approximant_number(name)
    if name in registry.KNOWN:
        return registry.KNOWN[name]
    # If LAL cannot say which spins the model takes, it is taken to precess.
    spin_support, spin_frequency = lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN, None
    with quiet(), contextlib.suppress(RuntimeError):
        spin_support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(number)
        spin_frequency = lalsimulation.SimInspiralGetSpinFreqFromApproximant(number)
    fewer_bodies = {lalsimulation.SIM_INSPIRAL_SPINLESS: 0, lalsimulation.SIM_INSPIRAL_SINGLESPIN: 1}
    bodies = fewer_bodies.get(spin_support, 2)
    return registry.guessed(
        ModelRecord(
            name,
            precesses=bodies > 0 and spin_support != lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN,
            spinning_bodies=bodies,
            time_domain=not lalsimulation.SimInspiralImplementedFDApproximants(number),
            holds_at_start=spin_frequency == lalsimulation.SIM_INSPIRAL_SPINS_FLOW,
        )
    )


def _options(record: ModelRecord, binary: Any, spin_order: int) -> Any:
    """Return a new LAL dictionary with the post-Newtonian, sideband and tidal options for this waveform."""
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


def masses_and_spins(binary: Any) -> tuple[float, ...]:
    """Return the two masses (kg) and the six spin components, in the order of LAL's arguments."""
    return (binary["mass1"] * lal.MSUN_SI, binary["mass2"] * lal.MSUN_SI, *(binary[spin] for spin in SPINS))


def _view_and_orbit(binary: Any) -> tuple[float, ...]:
    """Return LAL's next arguments: distance (m), inclination, phase, node, eccentricity and mean anomaly."""
    return DISTANCE_M, binary["inclination"], binary["coa_phase"], 0, binary["eccentricity"], 0


@contextlib.contextmanager
def _calling_lal(record: ModelRecord, binary: Any) -> Iterator[Any]:
    """Wrap a call to LAL, to keep it quiet and turn its failure into a `WaveformError` naming the binary.

    The context's value is the binary. skymax keeps the heavier body first, so if it had to swap them, they
    are put into the order that the model needs.
    """
    try:
        with quiet():
            yield record.in_lal_order(np.array([binary]))[0] if binary["swapped"] else binary
    except RuntimeError as error:
        raise WaveformError(f"LAL cannot make {record.name} ({error}) for {describe(binary)}") from error


def spectrum(
    name: str, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int = -1
) -> Array:
    """Return h+ and h× of one binary at 1 Mpc, with the merger near time zero: (2, frequency), in 1/Hz.

    The frequencies are 0, `step`, … `f_upper` (Hz), and the result is zero below `f_lower`. Post-Newtonian
    models end at the last stable orbit, as in the paper. A waveform that LAL cannot make, or that is empty or
    not finite, raises a `WaveformError`.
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
    """Return h+ and h× as `spectrum` does, but not cut at the last stable orbit, and not checked.

    A waveform that is to be interpolated must not have that sharp edge, so it is cut afterwards.
    """
    record = record_of(name)
    result = np.zeros((2, int(f_upper / step) + 1), complex)
    with _calling_lal(record, binary) as row:
        if record.time_domain:
            strain = _from_time_domain(record, row, step, f_lower, f_upper, spin_order)
        else:
            # Some models fail unless they start at or below f_ref.
            f_start = row["f_ref"] if record.holds_at_start else min(f_lower, row["f_ref"])
            series = lalsimulation.SimInspiralChooseFDWaveform(
                *masses_and_spins(row), *_view_and_orbit(row), step, f_start, f_upper + step, row["f_ref"],
                _options(record, row, spin_order), approximant_number(name),
            )  # fmt: skip
            strain = np.array([polarisation.data.data for polarisation in series])
    first, count = int(np.ceil(f_lower / step)), min(strain.shape[1], result.shape[1])
    result[:, first:count] = strain[:, first:count]
    return result


@functools.cache
def takes_any_frequencies(name: str) -> bool:
    """Return whether LAL can evaluate this model at freely chosen frequencies, as `at_frequencies` needs.

    LAL is tried on one example, unless the registry already rules the model out.
    """
    if name not in registry.KNOWN or record_of(name).time_domain or record_of(name).needs_even_grid:
        return False
    example = make_binaries(8.0, 2.0, inclination=0.5)
    return bool(at_frequencies(name, example, np.array([0, 3]), np.array([30.0, 40.0, 50.0])).any())


def at_frequencies(
    name: str, binaries: Array, starts: Array, frequencies: Array, spin_order: int = -1
) -> Array:
    """Return h+ and h× at 1 Mpc for many binaries, each at a different set of frequencies.

    name: a model for which `takes_any_frequencies` is true
    starts: (binary + 1,), such that binary n has `frequencies[starts[n] : starts[n + 1]]`
    frequencies: all the binaries' frequencies (Hz) end to end, rising within each binary

    The result is complex, (2, frequency), and is not cut at the last stable orbit. A binary that LAL fails on
    gets zeros. Python's share of a call costs as much as LAL's, so the loop does as little as it can.
    """
    record, number = record_of(name), approximant_number(name)
    make = lalsimulation.SimInspiralChooseFDWaveformSequence
    rows = record.in_lal_order(binaries) if binaries["swapped"].any() else binaries
    distance = np.full(len(rows), DISTANCE_M)
    columns = rows["coa_phase"], *masses_and_spins(rows), rows["f_ref"], distance, rows["inclination"]
    calls = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    # Some models write to their options, so each call gets new ones, or none.
    needs_options = record.post_newtonian or bool(record.extra_parameters)
    plus, cross = strain = np.zeros((2, len(frequencies)), complex)
    with quiet():
        for n, (call, (first, end)) in enumerate(zip(calls, pairwise(starts.tolist()), strict=True)):
            sequence, samples = _sequence(end - first)
            samples[:] = frequencies[first:end]
            try:
                options = _options(record, rows[n], spin_order) if needs_options else None
                lal_plus, lal_cross = make(*call, options, number, sequence)
            except RuntimeError:
                continue
            plus[first:end], cross[first:end] = lal_plus.data.data, lal_cross.data.data
    return strain


@functools.lru_cache(maxsize=256)
def _sequence(length: int) -> tuple[Any, Array]:
    """Return a LAL vector of this length and a NumPy view of its contents, to be reused between calls."""
    sequence = lal.CreateREAL8Vector(length)
    return sequence, sequence.data


def early_start(binaries: Any, f_lower: float) -> Any:
    """Return the frequency (Hz) at which to start a time-domain waveform that is wanted from `f_lower` up.

    The start is `_LEAD_FRESNEL_TIMES` Fresnel times before the signal reaches `f_lower`, so that its taper
    ends well before the band. The Fresnel time, 1 / √(df/dt), is how long a chirp contributes to one
    frequency of its transform. It is √(8τ / 3f) at a time τ before the merger, and f goes as τ^(-3/8).
    """
    duration = chirp_time(chirp_mass(binaries), f_lower)
    return f_lower * (1 + _LEAD_FRESNEL_TIMES * np.sqrt(8 / (3 * f_lower * duration))) ** (-3 / 8)


def _from_time_domain(
    record: ModelRecord, binary: Any, step: float, f_lower: float, f_upper: float, spin_order: int
) -> Array:
    """Make a time-domain model's h+ and h×, and return their Fourier transforms: complex, (2, frequency).

    The frequencies are 0, `step`, … `f_upper` (Hz), and the merger is at time zero. The waveform starts below
    `f_lower` if the model allows it, and its start is tapered, so that no ripples reach the band. `binary`
    must have its bodies in LAL's order already.
    """
    from scipy import fft

    f_isco = isco_frequency(total_mass(binary))
    options = _options(record, binary, spin_order)
    # Mode m passes f_lower when the dominant mode is at 2 / m of it, so higher modes need an earlier start.
    f_start = early_start(binary, f_lower * 2 / record.highest_m)
    # `lead` is the time (s) from the start until the waveform enters the band, which is free for a taper.
    lead = np.ptp(chirp_time(chirp_mass(binary), np.array([f_start, f_lower * 2 / record.highest_m])))
    if record.holds_at_start:
        # This model must start at f_ref, so only the time from there to the band is free for the taper.
        f_start = binary["f_ref"]
        lead = -np.diff(chirp_time(chirp_mass(binary), np.array([f_start, f_lower])))[0]
        fresnel_time = np.sqrt(8 * chirp_time(chirp_mass(binary), f_start) / (3 * f_start))
        lead = min(lead, _LEAD_FRESNEL_TIMES * fresnel_time)
    elif record.precesses or record.post_newtonian:
        # The waveform must include f_ref, where its spins and phase are given.
        f_start = min(f_start, binary["f_ref"])
    # The sample rate must put an inspiral's abrupt end well beyond the cut at the last stable orbit, and must
    # hold the ringdown of a rapidly spinning remnant.
    highest = (2 if record.post_newtonian else 3.75 * record.highest_m) * f_isco
    rate = max(2 * highest, 2 * f_upper, _LEAST_RATE_HZ, record.least_rate_hz)
    # `size` is the number of samples in 1 / `step` seconds, and `interval` is their spacing (s).
    size = 2 ** int(np.ceil(np.log2(rate / step)))
    interval = 1 / (size * step)
    if record.post_newtonian:
        # The inspiral is asked to run on to the Nyquist frequency, or to 20% past f_ref if that is higher.
        lalsimulation.SimInspiralWaveformParamsInsertFinalFreq(
            options, max(0.5 / interval, 1.2 * binary["f_ref"])
        )
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *masses_and_spins(binary), *_view_and_orbit(binary), interval, f_start, binary["f_ref"], options,
        approximant_number(record.name),
    )  # fmt: skip
    strain = np.array([plus.data.data, cross.data.data])
    taper_s = max(_TAPERED_SHARE * lead, _LEAST_TAPER_CYCLES / f_start)
    taper = min(int(taper_s / interval), strain.shape[1] // 2)
    strain[:, :taper] *= np.sin(np.linspace(0, np.pi / 2, taper)) ** 2
    # The waveform is wrapped into 1 / `step` seconds, which gives its exact transform at these frequencies
    # however long it is. The whole samples of its start time are applied as padding, and the fraction as a
    # phase.
    whole_samples, fraction = divmod(float(plus.epoch) / interval, 1)
    before = int(whole_samples) % size
    padded = np.pad(strain, ((0, 0), (before, -(before + strain.shape[1]) % size)))
    wrapped = padded.reshape(2, -1, size).sum(1)
    count = int(f_upper / step) + 1
    return fft.rfft(wrapped)[:, :count] * (
        interval * np.exp(-2j * np.pi * fraction / size * np.arange(count))
    )


@functools.cache
def check_sidebands() -> None:
    """Raise a `WaveformError` unless LAL's SpinTaylorF2 gives all five sidebands when `_options` asks it to.

    The test is a binary that hardly precesses, whose whole waveform must have TaylorF2's amplitude.
    """
    binary = make_binaries(10.0, 1.4, spin1x=1e-3, spin1z=0.5, inclination=0.7)[0]
    # Both spectra run from 32 to 256 Hz, in steps of 8 Hz.
    all_sidebands, aligned = spectrum("SpinTaylorF2", binary, 8.0, 32.0, 256.0), binary.copy()
    aligned["spin1x"] = 0
    expected = spectrum("TaylorF2", aligned, 8.0, 32.0, 256.0)
    if not np.allclose(np.abs(all_sidebands), np.abs(expected), rtol=0.01, atol=0):
        raise WaveformError(
            f"SpinTaylorF2 in LAL {lal.__version__} does not return all sidebands when the sideband option "
            "is set, so PyCBC and LAL would misread this bank; install the lalsuite of envs/constraints.txt"
        )
