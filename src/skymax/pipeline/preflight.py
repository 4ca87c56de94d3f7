"""Checks of everything that a config names, before any job starts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skymax.config import KINDS, Config, SpaceSettings
from skymax.errors import InputError, SkymaxError
from skymax.formats.bank import read_bank
from skymax.formats.config import load_band
from skymax.formats.injections import read_injections
from skymax.physics.detectors import DETECTORS
from skymax.physics.waveforms import Model


@contextlib.contextmanager
def _key(name: str) -> Iterator[None]:
    try:
        yield
    except SkymaxError as error:
        raise InputError(f"{name}: {error}") from error


def check(config: Config) -> None:
    with _key("noise"):
        for detector in DETECTORS:
            load_band(config.noise, detector)
    for detector in config.data.strain:
        for file in config.data.files(detector):
            if not Path(file).is_file():
                raise InputError(f"data.strain.{detector}: {file}: no such file")
    for name, space in config.spaces.items():
        _check_models(f"spaces.{name}", space, config.noise.f_lower)
        for kind in KINDS:
            for key in ("bank", "seed_bank"):
                if path := getattr(space.bank(kind), key) or "":
                    with _key(f"spaces.{name}.{kind}.{key}"):
                        read_bank(path, config.noise.f_lower)
        if space.injections.file:
            with _key(f"spaces.{name}.injections.file"):
                if len(read_injections(space.injections.file)) < space.injections.batches:
                    raise InputError(f"{space.injections.file}: holds fewer signals than injections.batches")


def _check_models(prefix: str, space: SpaceSettings, f_lower: float) -> None:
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
            np.random.default_rng(0), 2000, precessing=False, chirp_times=True, f_ref=f_lower
        )
    for key, name in named.items():
        if name is not None:
            with _key(f"{prefix}.{key}"):
                model = Model(name, space.models.spin_order)
                model.require_makeable(examples, f_lower, "waveform of this space")
                drawn = key.endswith("signal") and not (key == "models.signal" and space.injections.file)
                if (drawn or key.endswith("precessing")) and not model.precesses:
                    raise InputError(f"{name} does not precess")
