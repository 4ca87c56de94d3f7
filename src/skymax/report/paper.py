"""The published results of Harry, Privitera, Bohé & Buonanno 2016 (arXiv:1603.02444).

The report shows them beside a study's, if the study has the paper's set-up. No result is computed from them.
`aligned_search` and `sub_search` are network SNR thresholds: see `space_results.ROLES`.
"""

from pathlib import Path
from typing import Any

from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.formats.config import resolve

PUBLISHED: dict[str, dict[str, Any]] = {
    "bbh": {
        "aligned": {
            "templates": 23948,
            "effective_fitting_factor": 0.984,
            "aligned_search": "9.64",
            "sub_search": "9.73",
        },
        "precessing": {
            "templates": 237909,
            "effective_fitting_factor": 0.988,
            "sub_search": "10.10 (10.28 in its text)",
        },
        "beta": 0.978,
        "best_bin_at_highest_mass_ratios": "1.07",
        "best_bin_over_angles": "over 2",
    },
    "nsbh": {
        "aligned": {
            "templates": 146315,
            "effective_fitting_factor": 0.948,
            "aligned_search": "9.79",
            "sub_search": "9.92",
        },
        "precessing": {"templates": 1583079, "effective_fitting_factor": 0.976, "sub_search": "10.44"},
        "beta": 1.014,
        "best_bin_at_highest_mass_ratios": "1.14",
        "best_bin_over_angles": "over 1.5",
    },
}


def is_the_papers(config: Config, name: str) -> bool:
    """Whether the space `name` is studied as the paper did. How much is computed does not matter."""
    return name in PUBLISHED and _set_up(config, name) == _set_up(resolve({}, Path()), name)


def _set_up(config: Config, name: str) -> list[Any]:
    """The settings that define the physical question in a space, as opposed to the amount of computing."""
    space, noise, background = config.spaces[name], config.noise, config.background
    return [
        space.region(),
        space.models,
        space.injections.file,
        space.population.model_dump(exclude={"rate"}),
        config.observers(name),
        [(bank.minimal_match, bank.bank, bank.seed_bank) for bank in map(space.bank, KINDS)],
        [(detector, noise.source(detector)) for detector in config.network.detectors],
        noise.f_lower,
        noise.f_upper,
        background.source,
        background.single_threshold,
        config.thresholds.aligned_search_far,
        config.thresholds.sub_search_far,
        config.sensitivity.weight_exponent,
    ]
