"""Checks the files and waveform models that a config names, so that a run fails before its first job."""

import contextlib
import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skymax.config import Config, SensitivityConfig
from skymax.config.spaces import KINDS, SpaceConfig
from skymax.errors import InputError, SkymaxError
from skymax.formats.bank import read_bank
from skymax.formats.config import load_band
from skymax.formats.injections import read_injections
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.pipeline.jobs import require_few_enough
from skymax.sensitivity.averages import note_distances
from skymax.stages.study.injections import sampler
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.basis import basis_of
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates, note_higher_modes, note_other_signal_model
from skymax.waveforms.trial_run import TrialRun, first_failure

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Put the config key `name` in front of any of skymax's errors that the block raises."""
    try:
        yield
    except SkymaxError as error:
        raise InputError(f"{name}: {error}") from error


def check(config: Config) -> None:
    """Raise an `InputError`, which names the config key, for the first thing that would fail a job."""
    require_few_enough(config)
    for detector in config.data.strain:
        for file in config.data.files(detector):
            if not Path(file).exists():
                raise InputError(f"data.strain.{detector}: {file}: no such file")
    for name in config.spaces:
        check_space(config, name)


def check_space(config: Config, name: str) -> None:
    """Check one space's noise, population, waveform models, banks and injections."""
    with _blaming("noise"):
        # Every detector's curve is loaded to check it, but only the first is used below.
        band, *_ = [load_band(config.noise, detector) for detector in config.network.detectors]
    space = config.spaces[name]
    draws_signals = not space.injections.file or config.injection_check.count > 0
    with _blaming(f"spaces.{name}.population"):
        _check_population(config, space, band)
    trials = _check_models(f"spaces.{name}", space, band, draws_signals)
    _check_banks(f"spaces.{name}", space, band)
    if space.injections.file:
        with _blaming(f"spaces.{name}.injections.file"):
            _check_injections(space.injections.file, space, band)
    # A failure is the number of its trial and a message. The error names that trial's config key.
    if failure := first_failure([trial for _, trial in trials]):
        raise InputError(f"{trials[failure[0]][0]}: {failure[1]}")


def _check_population(config: Config, space: SpaceConfig, band: NoiseBand) -> None:
    """Check that a cosmological population can be drawn, and that some of it lies in the space."""
    population = space.population
    if not population.is_cosmological:
        return
    if config.sensitivity.weight_exponent != SensitivityConfig().weight_exponent:
        _log.warning("sensitivity.weight_exponent is not used where a population has masses of its own")
    drawn = sampler(space, band.f_lower)(np.random.default_rng(0), 2000).binaries
    # The file's binaries are paired with the signal model only to raise any error that a job would.
    if population.file:
        signals = draw_injections(space.region(), np.random.default_rng(0), len(drawn))
        signals = replace(signals, binaries=drawn, approximant=None)
        Templates.from_injections(signals, Model(space.models.signal), band.f_lower)
    if model := population.mass_model(space.region()):
        # The scales are values of 1 + z, which turn the drawn masses into the source's.
        scales = np.geomspace(1, 1 + population.max_redshift, 200)[:, None]
        if not model.density(drawn["mass1"] / scales, drawn["mass2"] / scales).any():
            raise InputError("none of it lies in the space, at any redshift")


def _check_banks(prefix: str, space: SpaceConfig, band: NoiseBand) -> None:
    """Read the user's banks and give them their models as the jobs will, to get any error or warning early.

    prefix: the space's dotted key in the config
    """
    models = space.models

    def pair(names: Any) -> Any:
        """The aligned and the precessing `Model` of these names, with None where there is no name."""
        return tuple((name := getattr(names, kind)) and Model(name, models.spin_order) for kind in KINDS)

    for kind, key in itertools.product(space.kinds, ("bank", "seed_bank")):
        if path := getattr(space.bank(kind), key):
            with _blaming(f"{prefix}.{kind}.{key}"):
                bank, wanted = read_bank(path, band.f_lower), BANK_KINDS[kind].basis
                if (basis := basis_of(bank, wanted)) is not wanted:
                    raise InputError(
                        f"{path}: is a bank of {basis.name} templates, not of {wanted.name} ones"
                    )
                for chosen in (models.template, *(check.template for check in space.cross_checks.values())):
                    Templates.from_bank(bank, band, pair(models.placement), pair(chosen))


def _check_injections(path: str, space: SpaceConfig, band: NoiseBand) -> None:
    injections = read_injections(path, band.f_lower)
    model = Model(space.models.signal, space.models.spin_order)
    if len(injections) < space.injections.batches:
        raise InputError(f"{path}: holds fewer signals than injections.batches")
    Templates.from_injections(injections, model, band.f_lower)
    note_other_signal_model(injections, model)
    note_distances(injections)


def _check_models(
    prefix: str, space: SpaceConfig, band: NoiseBand, draws_signals: bool
) -> list[tuple[str, TrialRun]]:
    """Refuse any waveform model that plainly cannot serve the space.

    Returns a trial for each model that LAL must make, with its config key, for the caller to run.

    prefix: the space's dotted key in the config
    draws_signals: whether skymax draws signals for `models.signal`, which must then precess if they do
    """
    named = {
        f"models.{role}.{kind}": getattr(getattr(space.models, role), kind)
        for role in ("placement", "template")
        for kind in KINDS
    }
    named["models.signal"] = space.models.signal
    for label, cross_check in space.cross_checks.items():
        named[f"cross_checks.{label}.signal"] = cross_check.signal
        for kind in KINDS:
            named[f"cross_checks.{label}.template.{kind}"] = getattr(cross_check.template, kind)
    with _blaming(prefix):
        rng = np.random.default_rng(0)
        examples = space.region().draw(rng, 2000, precessing=True, chirp_times=True, f_ref=band.f_lower)
    # The heavier quarter are quick to make, and most models can make most of them. Five are tried.
    tried = examples[np.argsort(chirp_mass(examples))[len(examples) * 3 // 4 :: 100]]
    trials, template_models = {}, []
    for key, name in named.items():
        if name is None:
            continue
        with _blaming(f"{prefix}.{key}"):
            model = Model(name, space.models.spin_order)
            model.require_makeable(model.adopt(examples), band.f_lower, "waveform of this space")
            # A cross-check's signals are always drawn, but the study's may come from the user's file.
            is_drawn = key.endswith("signal") and (draws_signals or key != "models.signal")
            must_precess = (is_drawn and space.population.precesses) or key.endswith("precessing")
            if must_precess and not model.precesses:
                raise InputError(f"{name} does not precess")
            if not model.record.spinning_bodies and space.spin1[1] + space.spin2[1] > 0:
                _log.warning("%s.%s: %s has no spins, so spin1 and spin2 are not used", prefix, key, name)
        if not key.endswith("signal"):
            template_models.append(model)
        if not model.is_vectorised and name not in trials:
            rows = model.with_startable_f_ref(model.adopt(tried), band.f_lower)
            trial = TrialRun(name, model.spin_order, rows, band.f_lower, band.f_upper)
            trials[name] = f"{prefix}.{key}", trial
    note_higher_modes(template_models)
    _note_signals_without_modes(prefix, space)
    for kind in space.kinds:
        key, basis = BANK_KINDS[kind].model_keys[0], BANK_KINDS[kind].basis
        if name := getattr(space.models.placement, key):
            with _blaming(f"{prefix}.models.placement.{key}"):
                Model(name, space.models.spin_order, basis=basis)
    return list(trials.values())


def _note_signals_without_modes(prefix: str, space: SpaceConfig) -> None:
    """Warn if a study asks what higher modes add, but draws signals that have none."""
    # Only a basis with higher modes has `orders`.
    kinds = [kind for kind in space.searches.kinds if BANK_KINDS[kind].basis.orders]
    if kinds and not space.injections.file and not Model(space.models.signal).record.higher_modes:
        _log.warning(
            "%s.models.signal: %s has no higher modes, so the %s bank can only lose. Try IMRPhenomXPHM",
            *(prefix, space.models.signal, kinds[0]),
        )
