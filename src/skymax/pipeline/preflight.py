"""Checks of everything that a config names, before any job starts."""

import contextlib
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
def _key(name: str) -> Iterator[None]:
    try:
        yield
    except SkymaxError as error:
        raise InputError(f"{name}: {error}") from error


def check(config: Config) -> None:
    require_few_enough(config)
    for detector in config.data.strain:
        for file in config.data.files(detector):
            if not Path(file).exists():
                raise InputError(f"data.strain.{detector}: {file}: no such file")
    for name in config.spaces:
        check_space(config, name)


def check_space(config: Config, name: str) -> None:
    with _key("noise"):
        band, *_ = [load_band(config.noise, detector) for detector in config.network.detectors]
    space = config.spaces[name]
    draws_signals = not space.injections.file or config.injection_check.count > 0
    with _key(f"spaces.{name}.population"):
        _check_population(config, space, band)
    trials = _check_models(f"spaces.{name}", space, band, draws_signals)
    _check_banks(f"spaces.{name}", space, band)
    if space.injections.file:
        with _key(f"spaces.{name}.injections.file"):
            _check_injections(space.injections.file, space, band)
    if failure := first_failure([trial for _, trial in trials]):
        raise InputError(f"{trials[failure[0]][0]}: {failure[1]}")


def _check_population(config: Config, space: SpaceConfig, band: NoiseBand) -> None:
    own = space.population
    if not own.is_cosmological:
        return
    if config.sensitivity.weight_exponent != SensitivityConfig().weight_exponent:
        _log.warning("sensitivity.weight_exponent is not used where a population has masses of its own")
    drawn = sampler(space, band.f_lower)(np.random.default_rng(0), 2000).binaries
    if own.file:
        signals = draw_injections(space.region(), np.random.default_rng(0), len(drawn))
        Templates.from_injections(
            replace(signals, binaries=drawn, approximant=None), Model(space.models.signal), band.f_lower
        )
    if model := own.mass_model(space.region()):
        scales = np.geomspace(1, 1 + own.max_redshift, 200)[:, None]
        if not model.density(drawn["mass1"] / scales, drawn["mass2"] / scales).any():
            raise InputError("none of it lies in the space, at any redshift")


def _check_banks(prefix: str, space: SpaceConfig, band: NoiseBand) -> None:
    """Tie the user's banks to their models as the jobs will, which refuses or warns now."""
    models = space.models

    def pair(names: Any) -> Any:
        return tuple((name := getattr(names, kind)) and Model(name, models.spin_order) for kind in KINDS)

    for kind in space.kinds:
        for key in ("bank", "seed_bank"):
            if path := getattr(space.bank(kind), key):
                with _key(f"{prefix}.{kind}.{key}"):
                    bank = read_bank(path, band.f_lower)
                    wanted = BANK_KINDS[kind].basis
                    if (basis := basis_of(bank, wanted)) is not wanted:
                        raise InputError(
                            f"{path}: is a bank of {basis.name} templates, not of {wanted.name} ones"
                        )
                    for chosen in (
                        models.template,
                        *(check.template for check in space.cross_checks.values()),
                    ):
                        Templates.from_bank(bank, band, pair(models.placement), pair(chosen))


def _check_injections(path: str, space: SpaceConfig, band: NoiseBand) -> None:
    injections, model = (
        read_injections(path, band.f_lower),
        Model(space.models.signal, space.models.spin_order),
    )
    if len(injections) < space.injections.batches:
        raise InputError(f"{path}: holds fewer signals than injections.batches")
    Templates.from_injections(injections, model, band.f_lower)
    note_other_signal_model(injections, model)
    note_distances(injections)


def _check_models(
    prefix: str, space: SpaceConfig, band: NoiseBand, draws_signals: bool
) -> list[tuple[str, TrialRun]]:
    """Refuse what is plainly wrong, and return the trials of the models that LAL must make, by key."""
    named = {
        f"models.{role}.{kind}": getattr(getattr(space.models, role), kind)
        for role in ("placement", "template")
        for kind in KINDS
    }
    named["models.signal"] = space.models.signal
    for label, cross_check in space.cross_checks.items():
        named[f"cross_checks.{label}.signal"] = cross_check.signal
        named |= {
            f"cross_checks.{label}.template.{kind}": getattr(cross_check.template, kind) for kind in KINDS
        }
    with _key(prefix):
        examples = space.region().draw(
            np.random.default_rng(0), 2000, precessing=True, chirp_times=True, f_ref=band.f_lower
        )
    # The heavier quarter are quick to make, and most models can make most of them.
    tried = examples[np.argsort(chirp_mass(examples))[len(examples) * 3 // 4 :: 100]]
    trials, template_models = {}, []
    for key, name in named.items():
        if name is None:
            continue
        with _key(f"{prefix}.{key}"):
            model = Model(name, space.models.spin_order)
            model.require_makeable(model.adopt(examples), band.f_lower, "waveform of this space")
            drawn = (
                key.endswith("signal")
                and (draws_signals or key != "models.signal")
                and space.population.precesses
            )
            if (drawn or key.endswith("precessing")) and not model.precesses:
                raise InputError(f"{name} does not precess")
            if not model.record.spinning_bodies and space.spin1[1] + space.spin2[1] > 0:
                _log.warning("%s.%s: %s has no spins, so spin1 and spin2 are not used", prefix, key, name)
        if not key.endswith("signal"):
            template_models.append(model)
        if not model.is_vectorised and name not in trials:
            rows = model.started(model.adopt(tried), band.f_lower)
            trials[name] = (
                f"{prefix}.{key}",
                TrialRun(name, model.spin_order, rows, band.f_lower, band.f_upper),
            )
    note_higher_modes(template_models)
    return list(trials.values())
