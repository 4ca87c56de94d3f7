"""The ranking statistics by name. A new one is a new file in `statistics/`, with one `RankingStatistic`."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from skymax.ranking import statistics

if TYPE_CHECKING:  # it loads numba, which checking a config does without
    from skymax.ranking.statistic import RankingStatistic


def ranking_names(method: str = "") -> list[str]:
    """The names of all the statistics, or of those that have the optional `method`, "rank" or "trials"."""
    names = [module.name for module in pkgutil.iter_modules(statistics.__path__)]
    return [name for name in names if not method or ranking_statistic(name).has(method)]


def ranking_statistic(name: str) -> "type[RankingStatistic]":
    """The one class that the file of that `name` defines."""
    module = importlib.import_module(f"{statistics.__name__}.{name}")
    classes = (value for value in vars(module).values() if isinstance(value, type))
    return next(kind for kind in classes if kind.__module__ == module.__name__ and hasattr(kind, "has"))
