"""The functions that a notebook wants. docs/python.md has examples, and `skymax` exports them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skymax.bank import fitting
from skymax.bank.full_match import Seen
from skymax.config import BackgroundConfig, Config, NoiseConfig, ThresholdsConfig
from skymax.config.spaces import ALL_KINDS, PAPER_SPACES, ModelsConfig
from skymax.errors import InputError, WaveformError
from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats import bank as bank_files
from skymax.formats.config import load_band, load_config, override, resolve
from skymax.formats.documents import read_document
from skymax.formats.file_types import one_line
from skymax.formats.provenance import Provenance
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.network import KNOWN_DETECTORS, LEAST_DETECTORS, PAPER_NETWORK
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
from skymax.report.search_result import SearchResult
from skymax.significance.clustering_correction import predict
from skymax.significance.thresholds import predicted_curve
from skymax.stages.bank import placing
from skymax.stages.context import BankInput, Context
from skymax.stages.search import running as searching
from skymax.strain.conditioning import condition
from skymax.strain.series import Strain
from skymax.strain.simulating import noise_chunk
from skymax.strain.sources import Recorded
from skymax.waveforms.basis import basis_of
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates, note_other_signal_model
from skymax.waveforms.waves import polarisations, was_made

ConfigInput = str | Path | dict[str, Any]
# Only what is absurd lies beyond these.
_REFERENCE_HZ, _LONGEST_NOISE_S = (1e-3, 1e5), 1e6


class Threshold(NamedTuple):
    """A network SNR, the ends of its interval, and the estimate that it comes from."""

    snr: float | None
    low: float | None
    high: float | None
    estimate: str


def _require_within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name}: expected {least:g} to {most:g}, found {one_line(value, 30)}")


def _checked_strain(strain: Strain) -> Strain:
    """`Strain` itself takes anything, since skymax also keeps samples on disk in one."""
    samples, timing = np.asarray(strain.samples), (strain.start, strain.sample_rate)
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise InputError(f"strain: expected a row of real samples, found {samples.dtype} {samples.shape}")
    if not all(isinstance(value, Real) and abs(float(value)) < 1e12 for value in timing) or timing[1] < 1:
        raise InputError(
            f"strain: expected a GPS start and a sample_rate in Hz, found {one_line(timing, 60)}"
        )
    return replace(strain, samples=samples.astype(float, copy=False))


def noise_band(
    psd: str | Path | None = None,
    *,
    asd: str | Path | None = None,
    detector: str = PAPER_NETWORK.reference,
    f_lower: float = 30.0,
    f_upper: float = 1024.0,
) -> NoiseBand:
    """A LAL curve's name or a file (by default the early aLIGO curve), between two frequencies in Hz."""
    noise = {"psd": psd and str(psd), "asd": asd and str(asd), "f_lower": f_lower, "f_upper": f_upper}
    given_as = {f"noise.{key}": key for key in noise}
    checked: NoiseConfig = override(load_config("paper"), {"noise": noise}, given_as).noise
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
    lengths = {np.shape(column) for column in (mass1, mass2, f_ref, *others.values())} - {(), (1,)}
    if len(lengths) > 1 or any(len(shape) > 1 for shape in lengths):
        raise InputError(f"expected numbers, or lists of one length, but found the shapes {sorted(lengths)}")
    _require_within("f_ref", f_ref, *_REFERENCE_HZ)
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


def _models(space: str) -> ModelsConfig:
    if space not in PAPER_SPACES:
        raise InputError(f"space must be one of {', '.join(PAPER_SPACES)}, not {space!r}")
    return ModelsConfig(**PAPER_SPACES[space].get("models", {}))


def _templates(bank: Bank, band: NoiseBand, space: str) -> Templates:
    models = _models(space)
    return Templates.from_bank(
        bank,
        band,
        (
            Model(models.placement.aligned, models.spin_order),
            Model(models.placement.precessing, models.spin_order),
        ),
    )


def _require_one_view(bank: Bank, why: str) -> None:
    """Refuse templates that stand for every view of their binaries, and say `why`."""
    if (basis := basis_of(bank)).holds_for_any_view:
        raise InputError(f"a {basis.name} template {why}")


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
    _require_one_view(template, "has no one waveform: it stands for every view of its binary")
    scale = 1e20  # strain squared underflows float32
    # A waveform starts where it is asked to, whatever its f_lower. Only its length has a limit.
    band = noise_band(f_lower=float(np.clip(axis[0], 30, 200)))
    rows = _templates(replace(template, f_lower=np.zeros(1)), band, space)
    waves = _waves(rows, Grid.of(axis, np.full(len(axis), scale)))
    plus, cross = polarisations(waves[0]).astype(complex) / scale
    return plus, cross


def match(signal: Bank, templates: Bank, band: NoiseBand, *, kappa: float = 0.0, space: str = "bbh") -> Array:
    """The sky-maxed match of each template with the one `signal`, seen as cos κ h+ + sin κ h×."""
    if len(signal) != 1:
        raise InputError(f"expected one signal, found {len(signal)}")
    _require_one_view(signal, "cannot be the signal: it stands for every view of its binary")
    _require_within("kappa", kappa, -1e6, 1e6)
    source, bank = _templates(signal, band, space), _templates(templates, band, space)
    seen = Seen(band, source, kappa)
    step = seen.resolving_step()
    _waves(source, band.uniform(step))
    matches = seen.matches(bank, step)
    _waves(bank[matches == 0], band.uniform(step))
    return matches


def fitting_factors(
    injections: Injections,
    bank: Bank,
    band: NoiseBand,
    *,
    space: str = "bbh",
    signal_model: str | None = None,
) -> Array:
    """Each injection's best match in `bank`, in the first detector. NaN where a signal cannot be made."""
    models = _models(space)
    model = Model(signal_model or models.signal, models.spin_order)
    note_other_signal_model(injections, model)
    return fitting.fitting_factors(
        band, model, injections, [_templates(bank, band, space)], Failures(1.0)
    ).by_bank[:, 0]


def simulate_noise(
    band: NoiseBand,
    duration: int = 256,
    *,
    seed: int = 1,
    detector: str = PAPER_NETWORK.reference,
    chunk: int = 0,
) -> Strain:
    """The Gaussian noise that `skymax filter --chunk` draws."""
    _require_within("duration", duration, 1, _LONGEST_NOISE_S)
    _require_within("seed", seed, 0, np.inf)
    _require_within("chunk", chunk, -1e9, 1e9)
    return noise_chunk(band, seed, detector, chunk, duration)


def filter_strain(
    strain: Strain,
    bank: Bank,
    band: NoiseBand,
    *,
    threshold: float = 5.0,
    estimate_psd: bool = False,
    space: str = "bbh",
) -> Triggers:
    """Peaks of the sky-maxed SNR, at most one a second for each template.

    The first and last 2 s are left out.
    """
    change, given_as = {"single_threshold": threshold}, {"background.single_threshold": "threshold"}
    window = override(load_config("paper"), {"background": change}, given_as).background.trigger_window
    curve = None if estimate_psd else band.curve
    whitened = condition(_checked_strain(strain), band.f_lower, band.f_upper, curve)
    run = FilterRun(_templates(bank, band, space), Recorded({"": whitened}), threshold, window, Failures(0.0))
    return run.finish(band.f_lower).get("", Triggers.join([]))


def predict_threshold(
    bank: Bank, band: NoiseBand, far_per_year: float = 0.01, *, space: str = "bbh"
) -> Threshold:
    """The two-detector threshold in Gaussian noise, without filtering, for the default `background`."""
    _require_one_view(bank, "has no predicted threshold; `skymax predict` samples one")
    bands = dict.fromkeys(PAPER_NETWORK.detectors, band)
    prediction = predict(_templates(bank, band, space), bands, BackgroundConfig(), 1)
    if prediction.is_silent or not far_per_year >= 1e-12:
        raise InputError("a threshold needs templates in the band, and a rate from 1e-12 a year up")
    found: Any = predicted_curve(prediction, ThresholdsConfig().confidence).threshold(far_per_year)
    return Threshold(found["snr"], found["low"], found["high"], "predicted")


def load_thresholds(path: str | Path) -> dict[float, Threshold]:
    """The thresholds in a run's thresholds.json, by false-alarm rate per year."""
    document = read_document(path, "thresholds")
    entries = (document[role] for role in ("aligned_search", "sub_search"))
    return {e["far_per_year"]: Threshold(e["snr"], e["low"], e["high"], e["used"]) for e in entries}


def _config(config: ConfigInput) -> Config:
    return resolve(config, Path()) if isinstance(config, dict) else load_config(config)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def place(
    space: str = "bbh",
    kind: str = "aligned",
    *,
    mchirp: tuple[float, float] | None = None,
    seed_bank: BankInput | Sequence[BankInput] = (),
    convergence: float | None = None,
    config: ConfigInput = "paper",
    output: str | Path | None = None,
) -> Bank:
    """As `skymax place`: the new templates that, with those of `seed_bank`, cover the space.

    `config` is a preset, a file, or a dictionary of config keys. With `output`, the bank is saved there too.
    """
    if kind not in ALL_KINDS:
        raise InputError(f"kind must be one of {', '.join(ALL_KINDS)}, not {kind!r}")
    if convergence is not None and not 1 <= convergence < np.inf:
        raise InputError(f"convergence must be 1 or more, not {convergence}")
    if mchirp is not None and not (np.shape(mchirp) == (2,) and np.all(np.asarray(mchirp) >= 0)):
        raise InputError(f"mchirp must be a range, (low, high), not {mchirp}")
    return placing.place(
        Context(_config(config), space),
        kind,
        Path(output) if output else None,
        seed_banks=_listed(seed_bank),
        mchirp=None if mchirp is None else tuple(mchirp),
        convergence=convergence,
    )


def search(
    strain: Mapping[str, Strain | str | Path | Sequence[str | Path]],
    bank: BankInput | Sequence[BankInput],
    *,
    space: str = "bbh",
    ranking: str | None = None,
    threshold: float | None = None,
    config: ConfigInput = "paper",
    output: str | Path | None = None,
) -> SearchResult:
    """As `skymax search`. `strain` gives each detector a `Strain`, a file, or a list of files.

    With `output`, the command's files are written to that folder too.
    """
    given = {"ranking": ranking, "single_threshold": threshold}
    changes = {key: value for key, value in given.items() if value is not None}
    given_as = {"data.ranking": "ranking", "data.single_threshold": "threshold"}
    checked = override(_config(config), {"data": changes}, given_as)
    if len(strain) < LEAST_DETECTORS or not set(strain) <= set(KNOWN_DETECTORS):
        raise InputError(f"strain needs entries for two or more of {', '.join(KNOWN_DETECTORS)}")
    data = {
        name: _checked_strain(own) if isinstance(own, Strain) else list(map(str, _listed(own)))
        for name, own in strain.items()
    }
    if not (banks := _listed(bank)):
        raise InputError("give at least one bank")
    return searching.search(Context(checked, space), banks, Path(output) if output else None, data)
