"""The figures of Harry, Privitera, Bohé & Buonanno 2016 (arXiv:1603.02444), shown beside ours.

No result uses them.
"""

from typing import Any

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
    },
}


def published(space: str, *keys: str) -> Any:
    """The paper's figure, or None if it has none."""
    value: Any = PUBLISHED.get(space)
    for key in keys:
        value = value and value.get(key)
    return value
