"""The functions that a notebook wants. docs/python.md has examples, and `skymax` exports them all."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skymax.bank import fitting
from skymax.bank.converged import Seen
from skymax.config import PAPER_SPACES, Background, Models, Noise, Thresholds
from skymax.errors import InputError, WaveformError
from skymax.formats import bank as bank_files
from skymax.formats.config import load_band, load_config, override
from skymax.formats.documents import read_document
from skymax.formats.provenance import Provenance
from skymax.physics.grid import Band, Grid
from skymax.physics.parameters import (
    BINARY_FIELDS,
    EXTRA_FIELDS,
    SPINS,
    Array,
    Bank,
    Injections,
    describe,
    heavier_first,
    make_binaries,
)
from skymax.physics.strain import Strain
from skymax.physics.templates import Templates, note_other_signal_model
from skymax.physics.waveforms import Failures, Model, polarisations, was_made
from skymax.results.correlation import predict
from skymax.results.thresholds import predicted_curve
from skymax.search.conditioning import condition
from skymax.search.filtering import filter_segments
from skymax.search.noise import noise_chunk
from skymax.search.triggers import Triggers


class Threshold(NamedTuple):
    """A network SNR, the ends of its interval, and the estimate that it comes from."""

    snr: float | None
    low: float | None
    high: float | None
    estimate: str


def noise_band(
    psd: str | Path | None = None,
    *,
    asd: str | Path | None = None,
    detector: str = "H1",
    f_lower: float = 30.0,
    f_upper: float = 1024.0,
) -> Band:
    """A LAL curve's name or a file (by default the early aLIGO curve), between two frequencies in Hz."""
    noise = {"psd": psd and str(psd), "asd": asd and str(asd), "f_lower": f_lower, "f_upper": f_upper}
    checked: Noise = override(load_config("paper"), {"noise": noise}).noise
    return load_band(checked, detector)


def make_template(
    mass1: ArrayLike,
    mass2: ArrayLike,
    approximant: str = "IMRPhenomPv2",
    *,
    f_ref: float = 30.0,
    **others: ArrayLike,
) -> Bank:
    """A bank of one template, or of many if given arrays.

    `others` are spin1x … spin2z, inclination, coa_phase, lambda1, lambda2 and eccentricity.
    """
    known = (*SPINS, "inclination", "coa_phase", *EXTRA_FIELDS)
    if unknown := set(others) - set(known):
        raise InputError(f"unknown parameter {unknown.pop()}; expected one of {', '.join(known)}")
    binaries = heavier_first(make_binaries(mass1, mass2, f_ref, **others))
    spins = np.linalg.norm([[binaries[f"spin{n}{axis}"] for axis in "xyz"] for n in "12"], axis=1)
    valid = (
        np.all([np.isfinite(binaries[name]) for name in BINARY_FIELDS], axis=0)
        & (binaries["mass2"] > 0)
        & (spins.max(axis=0) <= 1)
    )
    if not valid.all():
        raise InputError(f"masses must be positive, and spins at most 1: {describe(binaries[~valid][0])}")
    if any((binaries[name] < 0).any() for name in EXTRA_FIELDS) or (binaries["eccentricity"] >= 1).any():
        raise InputError("lambda1, lambda2 and eccentricity must be 0 or more, and eccentricity below 1")
    Model(approximant).require_makeable(binaries, f_ref, "template")
    return Bank.of(binaries, approximant, f_ref)


def save_bank(path: str | Path, bank: Bank, *, space: str = "bbh") -> None:
    """Write PyCBC's HDF layout, or `sngl_inspiral` XML if the name ends in .xml or .xml.gz."""
    bank_files.write_bank(path, bank, Provenance({"spin_order": _models(space).spin_order}))


def _models(space: str) -> Models:
    if space not in PAPER_SPACES:
        raise InputError(f"space must be one of {', '.join(PAPER_SPACES)}, not {space!r}")
    return Models(**PAPER_SPACES[space].get("models", {}))


def _templates(bank: Bank, band: Band, space: str) -> Templates:
    models = _models(space)
    return Templates.from_bank(
        bank,
        band,
        (
            Model(models.placement.aligned, models.spin_order),
            Model(models.placement.precessing, models.spin_order),
        ),
    )


def _waves(templates: Templates, grid: Grid) -> Array:
    waves = templates.sample(grid)
    if not (made := was_made(waves)).all():
        raise WaveformError(f"there is no waveform in the band for {describe(templates.binaries[~made][0])}")
    return waves


def waveform(template: Bank, frequencies: ArrayLike, *, space: str = "bbh") -> tuple[Array, Array]:
    """h+ and h× (strain/Hz) of one template at 1 Mpc, at rising positive `frequencies` (Hz).

    The overall phase is arbitrary.
    """
    axis = np.asarray(frequencies, float)
    if len(template) != 1 or axis.ndim != 1 or not len(axis) or not (np.diff(axis, prepend=0) > 0).all():
        raise InputError("expected one template, and frequencies that are positive and rising")
    scale = 1e20  # strain squared underflows float32
    # A waveform starts where it is asked to, whatever its f_lower. Only its length has a limit.
    band = noise_band(f_lower=float(np.clip(axis[0], 30, 200)))
    rows = _templates(replace(template, f_lower=np.zeros(1)), band, space)
    waves = _waves(rows, Grid.of(axis, np.full(len(axis), scale)))
    plus, cross = polarisations(waves[0]).astype(complex) / scale
    return plus, cross


def match(signal: Bank, templates: Bank, band: Band, *, kappa: float = 0.0, space: str = "bbh") -> Array:
    """The sky-maxed match of each template with the one `signal`, seen as cos κ h+ + sin κ h×."""
    if len(signal) != 1:
        raise InputError(f"expected one signal, found {len(signal)}")
    source, bank = _templates(signal, band, space), _templates(templates, band, space)
    seen = Seen(band, source, kappa)
    step = seen.resolving_step()
    _waves(source, band.uniform(step))
    matches = seen.matches(bank, step)
    _waves(bank[matches == 0], band.uniform(step))
    return matches


def fitting_factors(
    injections: Injections, bank: Bank, band: Band, *, space: str = "bbh", signal_model: str | None = None
) -> Array:
    """Each injection's best match in `bank`, as H1 sees it. NaN where the signal cannot be made."""
    models = _models(space)
    model = Model(signal_model or models.signal, models.spin_order)
    note_other_signal_model(injections, model)
    return fitting.fitting_factors(
        band, model, injections, [_templates(bank, band, space)], Failures(1.0)
    ).by_bank[:, 0]


def simulate_noise(
    band: Band, duration: int = 256, *, seed: int = 1, detector: str = "H1", chunk: int = 0
) -> Strain:
    """The Gaussian noise that `skymax filter --chunk` draws."""
    return noise_chunk(band, seed, detector, chunk, duration)


def filter_strain(
    strain: Strain,
    bank: Bank,
    band: Band,
    *,
    threshold: float = 5.0,
    estimate_psd: bool = False,
    space: str = "bbh",
) -> Triggers:
    """Peaks of the sky-maxed SNR, at most one a second for each template.

    The first and last 2 s are left out.
    """
    settings = override(load_config("paper"), {"background": {"single_threshold": threshold}}).background
    whitened = condition(strain, band.f_lower, band.f_upper, None if estimate_psd else band.curve)
    templates = _templates(bank, band, space)
    segments = whitened.segments(templates.durations(band.f_lower).max(initial=0))
    found = filter_segments(
        templates, whitened.band, segments, threshold, settings.trigger_window, Failures(0.0)
    )
    return Triggers.join(found).clustered(settings.trigger_window)


def predict_threshold(bank: Bank, band: Band, far_per_year: float = 0.01, *, space: str = "bbh") -> Threshold:
    """The two-detector threshold in Gaussian noise, without filtering, for the default background
    settings.
    """
    prediction = predict(_templates(bank, band, space), [band, band], Background(), 1)
    if prediction.is_silent or not far_per_year >= 1e-12:
        raise InputError("a threshold needs templates in the band, and a rate from 1e-12 a year up")
    found: Any = predicted_curve(prediction, Thresholds().confidence).threshold(far_per_year)
    return Threshold(found["snr"], found["low"], found["high"], "predicted")


def load_thresholds(path: str | Path) -> dict[float, Threshold]:
    """The thresholds in a run's thresholds.json, by false-alarm rate per year."""
    document = read_document(path, "thresholds")
    entries = (document[role] for role in ("aligned_search", "sub_search"))
    return {e["far_per_year"]: Threshold(e["snr"], e["low"], e["high"], e["used"]) for e in entries}
