"""The public Python functions, which `skymax` exports. docs/python.md has examples.

Masses are in solar masses (detector frame), frequencies in Hz, times in GPS seconds and angles in radians.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skymax.bank import fitting
from skymax.bank.full_match import DetectorView
from skymax.config import BackgroundConfig, Config, ThresholdsConfig
from skymax.config.spaces import ALL_KINDS, PAPER_SPACES, ModelsConfig
from skymax.errors import InputError, WaveformError
from skymax.filter.running import FilterRun
from skymax.filter.triggers import Triggers
from skymax.formats import bank as bank_files
from skymax.formats.config import load_band, load_config, override, resolve, with_space
from skymax.formats.documents import read_document
from skymax.formats.file_types import one_line
from skymax.formats.provenance import Provenance
from skymax.formats.strain_detectors import strain_by_detector
from skymax.physics import parameters
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.network import KNOWN_DETECTORS, PAPER_NETWORK
from skymax.physics.parameters import BINARY_FIELDS, EXTRA_FIELDS, SPINS, Array, Bank, Injections
from skymax.report.search_result import SearchResult
from skymax.significance.clustering_correction import predict
from skymax.significance.thresholds import predicted_curve
from skymax.stages.bank import placing
from skymax.stages.context import BankInput, Context
from skymax.stages.search import running as searching
from skymax.stages.search.defaults import search_context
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
# _REFERENCE_HZ is the range of `f_ref`, and _LONGEST_NOISE_S the most noise to simulate. Only what is absurd
# lies beyond these.
_REFERENCE_HZ, _LONGEST_NOISE_S = (1e-3, 1e5), 1e6


class Threshold(NamedTuple):
    """A threshold on the network SNR, at some false-alarm rate.

    snr: the best estimate, or None if there is none
    low, high: the ends of its confidence interval
    estimate: how it was found: "counted", "extrapolated", "predicted" or "sampled"; or "no templates"
    """

    snr: float | None
    low: float | None
    high: float | None
    estimate: str


def _require_within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name}: expected {least:g} to {most:g}, found {one_line(value, 30)}")


def _checked_strain(strain: Strain) -> Strain:
    """Check a user's `strain`, and give it float samples. `Strain` cannot, as its samples may be on disk."""
    samples, timing = np.asarray(strain.samples), (strain.start, strain.sample_rate)
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise InputError(f"strain: expected a row of real samples, found {samples.dtype} {samples.shape}")
    if not all(isinstance(value, Real) and abs(float(value)) < 1e12 for value in timing) or timing[1] < 1:
        shown = one_line(timing, 60)
        raise InputError(f"strain: expected a GPS start and a sample_rate in Hz, found {shown}")
    return replace(strain, samples=samples.astype(float, copy=False))


def noise_band(
    psd: str | Path | None = None,
    *,
    asd: str | Path | None = None,
    detector: str = PAPER_NETWORK.reference,
    f_lower: float = 30.0,
    f_upper: float = 1024.0,
) -> NoiseBand:
    """Load a noise curve between two frequencies, for the functions that take a `band`.

    psd: a LAL curve's name, or a file of the PSD (1/Hz); by default the early aLIGO curve
    asd: a file of the ASD (1/√Hz), in place of `psd`
    detector: whose curve to take from a file that holds several
    f_lower, f_upper: the edges of the band, in Hz

    Returns the `NoiseBand`.
    """
    noise = {"psd": psd and str(psd), "asd": asd and str(asd), "f_lower": f_lower, "f_upper": f_upper}
    # The values are checked as config keys, and `given_as` makes an error name the argument instead.
    given_as = {f"noise.{key}": key for key in noise}
    return load_band(override(load_config("paper"), {"noise": noise}, given_as).noise, detector)


def make_template(
    mass1: ArrayLike,
    mass2: ArrayLike,
    approximant: str = "IMRPhenomPv2",
    *,
    f_ref: float = 30.0,
    **others: ArrayLike,
) -> Bank:
    """Make a bank of one template, or of many if the parameters are arrays of one length.

    mass1, mass2: in solar masses; the bodies are swapped where needed, so that the heavier is first
    approximant: the name of the LAL waveform model
    f_ref: the frequency (Hz) at which the spins are given
    others: any of spin1x … spin2z (dimensionless), inclination and coa_phase (radians), lambda1, lambda2 and
        eccentricity

    Returns the `Bank`.
    """
    known = (*SPINS, "inclination", "coa_phase", *EXTRA_FIELDS)
    if unknown := set(others) - set(known):
        raise InputError(f"unknown parameter {unknown.pop()}; expected one of {', '.join(known)}")
    lengths = {np.shape(column) for column in (mass1, mass2, f_ref, *others.values())} - {(), (1,)}
    if len(lengths) > 1 or any(len(shape) > 1 for shape in lengths):
        raise InputError(f"expected numbers, or lists of one length, but found the shapes {sorted(lengths)}")
    _require_within("f_ref", f_ref, *_REFERENCE_HZ)
    binaries = parameters.heavier_first(parameters.make_binaries(mass1, mass2, f_ref, **others))
    spins = np.linalg.norm([[binaries[f"spin{n}{axis}"] for axis in "xyz"] for n in "12"], axis=1)
    is_finite = np.all([np.isfinite(binaries[name]) for name in BINARY_FIELDS], axis=0)
    if not (valid := is_finite & (binaries["mass2"] > 0) & (spins.max(axis=0) <= 1)).all():
        wrong = parameters.describe(binaries[~valid][0])
        raise InputError(f"masses must be positive, and spins at most 1: {wrong}")
    if any((binaries[name] < 0).any() for name in EXTRA_FIELDS) or (binaries["eccentricity"] >= 1).any():
        raise InputError("lambda1, lambda2 and eccentricity must be 0 or more, and eccentricity below 1")
    Model(approximant).require_makeable(binaries, f_ref, "template")
    return Bank.of(binaries, approximant, f_ref)


def save_bank(path: str | Path, bank: Bank, *, space: str = "bbh") -> None:
    """Write a bank to a file that PyCBC can read.

    path: the file; it is `sngl_inspiral` XML if its name ends in .xml or .xml.gz, and otherwise HDF
    bank: the templates
    space: "bbh" or "nsbh", which sets the PN spin order that the file records for Taylor models
    """
    bank_files.write_bank(path, bank, Provenance({"spin_order": _models(space).spin_order}))


def _models(space: str) -> ModelsConfig:
    """The waveform models of one of the paper's spaces."""
    if space not in PAPER_SPACES:
        raise InputError(f"space must be one of {', '.join(PAPER_SPACES)}, not {space!r}")
    return ModelsConfig(**PAPER_SPACES[space].get("models", {}))


def _templates(bank: Bank, band: NoiseBand, space: str) -> Templates:
    """Pair `bank` with its waveform models. Rows that name none get the placement models of that `space`."""
    models = _models(space)
    aligned = Model(models.placement.aligned, models.spin_order)
    precessing = Model(models.placement.precessing, models.spin_order)
    return Templates.from_bank(bank, band, (aligned, precessing))


def _require_one_view(bank: Bank, why: str) -> None:
    """Refuse templates that stand for their binaries as seen from any direction, and say `why`."""
    if (basis := basis_of(bank)).holds_for_any_view:
        raise InputError(f"a {basis.name} template {why}")


def _waves(templates: Templates, grid: Grid) -> Array:
    """Sample the `templates` on the `grid`, and raise `WaveformError` if any cannot be made."""
    waves = templates.sample(grid)
    if not (made := was_made(waves)).all():
        missing = parameters.describe(templates.binaries[~made][0])
        raise WaveformError(f"there is no waveform in the band for {missing}")
    return waves


def waveform(template: Bank, frequencies: ArrayLike, *, space: str = "bbh") -> tuple[Array, Array]:
    """Compute one template's frequency-domain waveform, for a source at 1 Mpc.

    template: a `Bank` of one row
    frequencies: in Hz, positive and rising
    space: "bbh" or "nsbh", which sets the model if the row names none, and the spin order of Taylor models

    Returns h+ and h× at those frequencies, complex, in strain/Hz. Their overall phase is arbitrary.
    """
    axis = np.asarray(frequencies, float)
    if len(template) != 1 or axis.ndim != 1 or not len(axis) or not (np.diff(axis, prepend=0) > 0).all():
        raise InputError("expected one template, and frequencies that are positive and rising")
    _require_one_view(template, "has no one waveform: it stands for every view of its binary")
    scale = 1e20  # strain squared underflows float32
    # A waveform starts where it is asked to, whatever its f_lower. Only its length has a limit.
    band = noise_band(f_lower=float(np.clip(axis[0], 30, 200)))
    rows = _templates(replace(template, f_lower=np.zeros(1)), band, space)
    # The grid has the constant `scale` in place of a whitening, so the waves come back unwhitened.
    waves = _waves(rows, Grid.of(axis, np.full(len(axis), scale)))
    plus, cross = polarisations(waves[0]).astype(complex) / scale
    return plus, cross


def match(signal: Bank, templates: Bank, band: NoiseBand, *, kappa: float = 0.0, space: str = "bbh") -> Array:
    """Compute the sky-maxed match of each template with one signal.

    signal: a `Bank` of one row
    templates: the bank to match it with
    band: the noise, from `noise_band`
    kappa: in radians; the detector sees the signal as cos κ h+ + sin κ h×
    space: "bbh" or "nsbh", as for `waveform`

    Returns each template's match, from 0 to 1: the share of the signal's SNR that it recovers.
    """
    if len(signal) != 1:
        raise InputError(f"expected one signal, found {len(signal)}")
    _require_one_view(signal, "cannot be the signal: it stands for every view of its binary")
    _require_within("kappa", kappa, -1e6, 1e6)
    source, bank = _templates(signal, band, space), _templates(templates, band, space)
    observed = DetectorView(band, source, kappa)
    step = observed.resolving_step()
    _waves(source, band.uniform(step))  # only to raise an error if it cannot be made
    matches = observed.matches(bank, step)
    _waves(bank[matches == 0], band.uniform(step))  # a template that cannot be made has the match 0
    return matches


def fitting_factors(
    injections: Injections,
    bank: Bank,
    band: NoiseBand,
    *,
    space: str = "bbh",
    signal_model: str | None = None,
) -> Array:
    """Find each injection's best match in a bank, as the first detector sees it.

    injections: the signals, from `load_injections`
    bank: the templates
    band: the noise, from `noise_band`
    space: "bbh" or "nsbh", as for `waveform`
    signal_model: the LAL model that makes the signals, whichever they name; by default the space's

    Returns each injection's fitting factor, from 0 to 1, or NaN if its waveform cannot be made.
    """
    models = _models(space)
    model = Model(signal_model or models.signal, models.spin_order)
    note_other_signal_model(injections, model)
    banks = [_templates(bank, band, space)]
    # `Failures(1.0)` lets any share of the waveforms fail, so that those give NaN instead of an error.
    return fitting.fitting_factors(band, model, injections, banks, Failures(1.0)).by_bank[:, 0]


def simulate_noise(
    band: NoiseBand,
    duration: int = 256,
    *,
    seed: int = 1,
    detector: str = PAPER_NETWORK.reference,
    chunk: int = 0,
) -> Strain:
    """Simulate stationary Gaussian noise: the same that `skymax filter --chunk` draws.

    band: the noise curve, from `noise_band`
    duration: in seconds
    seed, detector, chunk: choose the random stream; a change to any of them gives independent noise

    Returns the noise as a `Strain`.
    """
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
    """Matched-filter one detector's strain with a bank. The first and last 2 s are left out.

    strain: the data, not whitened
    bank: the templates
    band: the noise curve and the frequencies to use, from `noise_band`
    threshold: the least SNR of a trigger
    estimate_psd: whether to measure the PSD from the strain, in place of the band's curve
    space: "bbh" or "nsbh", as for `waveform`

    Returns the peaks of the sky-maxed SNR, at most one a second for each template. Their columns include
    `template_id` (the row of the bank), `end_time` (GPS seconds) and `snr`.
    """
    # The threshold goes through the config only to be checked. The window is the default one.
    change, given_as = {"single_threshold": threshold}, {"background.single_threshold": "threshold"}
    window = override(load_config("paper"), {"background": change}, given_as).background.trigger_window
    curve = None if estimate_psd else band.curve
    whitened = condition(_checked_strain(strain), band.f_lower, band.f_upper, curve)
    # The one detector needs no name, and `Failures(0.0)` lets no template fail.
    run = FilterRun(_templates(bank, band, space), Recorded({"": whitened}), threshold, window, Failures(0.0))
    return run.finish(band.f_lower).get("", Triggers.join([]))


def predict_threshold(
    bank: Bank, band: NoiseBand, far_per_year: float = 0.01, *, space: str = "bbh"
) -> Threshold:
    """Predict a bank's network SNR threshold, for two like detectors in Gaussian noise, without filtering.

    bank: the templates
    band: both detectors' noise, from `noise_band`
    far_per_year: the false alarms a year, from 1e-12 up
    space: "bbh" or "nsbh", as for `waveform`

    Returns a `Threshold`, for the trigger threshold and the windows of the config's default `background`.
    """
    _require_one_view(bank, "has no predicted threshold; `skymax predict` samples one")
    bands = dict.fromkeys(PAPER_NETWORK.detectors, band)
    prediction = predict(_templates(bank, band, space), bands, BackgroundConfig(), 1)  # 1 is the seed
    if prediction.is_silent or not far_per_year >= 1e-12:
        raise InputError("a threshold needs templates in the band, and a rate from 1e-12 a year up")
    levels: Any = predicted_curve(prediction, ThresholdsConfig().confidence).threshold(far_per_year)
    return Threshold(levels["snr"], levels["low"], levels["high"], "predicted")


def load_thresholds(path: str | Path) -> dict[float, Threshold]:
    """Read the thresholds that a study found for one bank.

    path: the bank's thresholds.json

    Returns a `Threshold` for each false-alarm rate per year: the aligned search's rate, and a sub-search's.
    """
    document = read_document(path, "thresholds")
    entries = (document[role] for role in ("aligned_search", "sub_search"))
    return {e["far_per_year"]: Threshold(e["snr"], e["low"], e["high"], e["used"]) for e in entries}


def _config(config: ConfigInput) -> Config:
    return resolve(config, Path()) if isinstance(config, dict) else load_config(config)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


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
    """Place a template bank, as `skymax place` does.

    space: the name of one of the config's spaces
    kind: "aligned", "precessing", "fine", "harmonic", "modes" or "aligned_modes"
    mchirp: (low, high), in solar masses, to place only in that range of chirp mass
    seed_bank: banks or bank files whose templates already cover some of the space
    convergence: stop at fewer than one acceptance in this many proposals; by default the config's
    config: a preset, a file, or a dictionary of config keys
    output: a file in which to save the result too

    Returns a `Bank` of the new templates alone, which cover the space together with those of `seed_bank`.
    """
    if kind not in ALL_KINDS:
        raise InputError(f"kind must be one of {', '.join(ALL_KINDS)}, not {kind!r}")
    if convergence is not None and not 1 <= convergence < np.inf:
        raise InputError(f"convergence must be 1 or more, not {convergence}")
    if mchirp is not None and not (np.shape(mchirp) == (2,) and np.all(np.asarray(mchirp) >= 0)):
        raise InputError(f"mchirp must be a range, (low, high), not {mchirp}")
    context, path = Context(with_space(_config(config), space), space), Path(output) if output else None
    seeds, limits = _listed(seed_bank), None if mchirp is None else tuple(mchirp)
    return placing.place(context, kind, path, seed_banks=seeds, mchirp=limits, convergence=convergence)


def search(
    strain: Mapping[str, Strain | str | Path | Sequence[str | Path]] | str | Path | Sequence[str | Path],
    bank: BankInput | Sequence[BankInput] | None = None,
    *,
    space: str | None = None,
    ranking: str | None = None,
    threshold: float | None = None,
    config: ConfigInput = "paper",
    output: str | Path | None = None,
) -> SearchResult:
    """Search recorded strain, as `skymax search` does.

    strain: files or folders of any detectors' strain; or for each detector, by name, a `Strain` or files
    bank: a `Bank`, a bank file, or a list of those, which are searched as one. By default one is placed for
        the data's noise, and the search takes the defaults of `skymax search PATH`.
    space: the name of the space that gives the waveform models and the population; by default "bbh" if a
        `bank` is given, and otherwise "wide"
    ranking: the ranking statistic, such as "snr", "reweighted" or "bayes"; by default the config's
    threshold: the SNR that an event needs in some detector; by default the search chooses it
    config: a preset, a file, or a dictionary of config keys
    output: a folder in which to write the command's files too

    Returns a `SearchResult`. Its `candidates` are the rows of candidates.csv, best first, and its `live_time`
    and `background_time` are in seconds.
    """
    arguments = {"ranking": ranking, "single_threshold": threshold, "highest_threshold": threshold}
    changes = {key: value for key, value in arguments.items() if value is not None}
    given_as = {f"data.{key}": key.split("_")[-1] for key in arguments}
    checked = override(as_written := _config(config), {"data": changes}, given_as)
    if not isinstance(strain, Mapping):
        strain = strain_by_detector(_listed(strain), checked.data.channels)
    if not strain or not set(strain) <= set(KNOWN_DETECTORS):
        raise InputError(f"strain needs entries for one or more of {', '.join(KNOWN_DETECTORS)}")
    data = {
        name: _checked_strain(source) if isinstance(source, Strain) else list(map(str, _listed(source)))
        for name, source in strain.items()
    }
    if not (banks := [] if bank is None else _listed(bank)) and bank is not None:
        raise InputError("give at least one bank")
    context = search_context(checked, as_written, space or ("bbh" if banks else None), banks, ranking)
    return searching.search(context, banks, Path(output) if output else None, data)
