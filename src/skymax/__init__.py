"""What a gravitational-wave search gains from precessing-spin templates.

The names in `__all__` are the public Python API. Everything in the submodules may change.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

# Loaded on first use, so that the command starts quickly and can still limit the libraries' threads.
_PUBLIC = {
    "errors": {name: name for name in ("SkymaxError", "InputError", "WaveformError")},
    "physics.parameters": {"Bank": "Bank"},
    "strain.series": {"Strain": "Strain"},
    "physics.statistic": {"sky_max": "sky_max"},
    "formats.bank": {"load_bank": "read_bank"},
    "formats.injections": {"load_injections": "read_injections"},
    "formats.strain": {"load_strain": "read_strain"},
    "report.finished_study": {"load_study": "load_study"},
    "report.finished_search": {"load_search": "load_search"},
    "api": {
        name: name
        for name in (
            "noise_band", "make_template", "save_bank", "waveform", "match", "fitting_factors",
            "simulate_noise", "filter_strain", "predict_threshold", "load_thresholds",
            "place", "search",
        )
    },
}  # fmt: skip
__all__ = sorted(name for names in _PUBLIC.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _PUBLIC.items():
        if name in names:
            found = getattr(importlib.import_module(f"skymax.{module}"), names[name])
            if not isinstance(found, type):
                found = importlib.import_module("skymax.config.arguments").with_checked_arguments(found)
                # Pickle finds a function by these names, when a pool of processes is given one.
                found.__module__, found.__name__, found.__qualname__ = __name__, name, name
            return globals().setdefault(name, found)
    raise AttributeError(f"module 'skymax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
