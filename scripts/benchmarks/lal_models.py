"""The `models-*` parts: the cost of IMRPhenomXAS and XP, which LAL must make, beside models with kernels.

Times leave out start-up, which is the same for all and would flatter the ratios.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import skymax as api
from scripts.benchmarks.bench import Bench, Result
from skymax.bank.fitting import fitting_factors
from skymax.bank.reference import reference_matches
from skymax.config.spaces import KINDS, PAPER_SPACES, SpaceConfig
from skymax.filter.reference import is_found, reference_filter
from skymax.filter.running import filter_excerpts
from skymax.physics.parameters import chirp_mass
from skymax.physics.population import draw_injections
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

_CURVE, _F_LOWER = "aLIGO175MpcT1800545", 20.0
BAND = api.noise_band(_CURVE, f_lower=_F_LOWER)
_X, _PHENOM, _TAYLOR = (
    ("IMRPhenomXAS", "IMRPhenomXP"),
    ("IMRPhenomD", "IMRPhenomPv2"),
    ("TaylorF2", "SpinTaylorF2"),
)
_FILTERED_S = 1024


class Case(NamedTuple):
    """Each kind's range of chirp mass, and the kernel models to compare with."""

    mchirp: dict[str, tuple[float, float]]
    kernels: tuple[tuple[str, str], ...]


CASES = {
    "bbh": Case({"aligned": (7, 9), "precessing": (7, 9)}, (_PHENOM,)),
    "nsbh": Case({"aligned": (3.45, 3.55), "precessing": (3.5, 3.505)}, (_PHENOM, _TAYLOR)),
}


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def _place(space: str, models: tuple[str, str], convergence: float) -> dict[str, tuple[api.Bank, float]]:
    """Return each kind of bank, placed with those aligned and precessing `models`, and its CPU seconds."""
    settings = {"models": {"placement": dict(zip(KINDS, models, strict=True)), "spin_order": -1}}
    config, placed = {"noise": {"psd": _CURVE, "f_lower": _F_LOWER}, "spaces": {space: settings}}, {}
    for kind, mchirp in CASES[space].mchirp.items():
        seeds = [bank for bank, _ in placed.values()]
        # Loads the kernels. Its draws are not those of the timed run.
        api.place(space, kind, mchirp=mchirp, convergence=1.1, config=config)
        placed[kind] = _timed(
            api.place, space, kind, mchirp=mchirp, seed_bank=seeds, convergence=convergence, config=config
        )
    return placed


def _noise(duration: int) -> Excerpt:
    return Excerpt.from_periodic(api.simulate_noise(BAND, duration, seed=2), BAND)


def _as(bank: api.Bank, name: str) -> Templates:
    """Return the bank's binaries as templates of the model `name`."""
    model = Model(name)
    return Templates.of(model.adopt(bank.binaries, bank.approximant[0]), model)


def _filter_seconds(templates: Templates) -> float:
    """The first template only loads the kernels."""
    job = (BAND, [_noise(_FILTERED_S)], 5.0, 1.0, Failures(0))
    filter_excerpts(templates[:1], *job)
    return _timed(filter_excerpts, templates[1:], *job)[1]


def _accuracy(space: str, kind: str, templates: Templates, count: int) -> Result:
    """Fitting factors and triggers, beside those of LAL's own waveforms and full transforms."""
    region = SpaceConfig(**PAPER_SPACES[space] | {"chirp_mass": CASES[space].mchirp[kind]}).region()
    rng = np.random.default_rng(7)
    model, signals = templates.models[0], draw_injections(region, rng, 2 * count, _F_LOWER)
    if not model.precesses:
        binaries = region.draw(rng, len(signals), precessing=False, chirp_times=False, f_ref=_F_LOWER)
        signals = replace(signals, binaries=binaries)
    fitted = fitting_factors(BAND, model, signals, [templates], Failures(0))
    exact = [
        reference_matches(BAND, model, signals[n], templates[row]) for n, row in enumerate(fitted.template_id)
    ]
    some, noise = templates[:: len(templates) // count], _noise(256)
    wanted = reference_filter(some, BAND, noise, 4.7, 1.0)
    (triggers,) = filter_excerpts(some, BAND, [noise], 4.5, 1.0, Failures(0))
    return {
        "signals": len(signals),
        "largest_fitting_factor_error": np.abs(fitted.by_bank[:, 0] - np.ravel(exact)).max(),
        "exact_triggers": len(wanted),
        "share_found": is_found(wanted, triggers).mean(),
    }


def measure(bench: Bench, space: str) -> Result:
    """Every model filters the same rows: the first of the X model's bank by chirp mass."""
    convergence, filtered, checked = (2, 20, 3) if bench.quick else (100, 2000, 100)
    placed = {models: _place(space, models, convergence) for models in (_X, *CASES[space].kernels)}
    result: Result = {}
    for column, kind in enumerate(KINDS):
        bank = placed[_X][kind][0]
        rows = bank[np.argsort(chirp_mass(bank.binaries))[:filtered]]
        result[kind] = {
            "chirp_mass": CASES[space].mchirp[kind],
            "models": {
                models[column]: {
                    "templates": len(banks[kind][0]),
                    "place_cpu_seconds": banks[kind][1],
                    "filter_cpu_seconds": _filter_seconds(_as(rows, models[column])),
                }
                for models, banks in placed.items()
            },
        } | _accuracy(space, kind, _as(bank, _X[column]), checked)
    return result
