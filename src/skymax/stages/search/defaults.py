"""The settings that a search chooses by itself, when it is not given both a bank and a space.

A setting that the user's config or flags give is never replaced.
"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from skymax.config import Config
from skymax.formats.config import override, with_space
from skymax.physics.parameters import Bank, chirp_mass, mass_ratio
from skymax.ranking.registry import ranking_statistic
from skymax.stages.context import BankInput, Context

DEFAULT_SPACE = "wide"
_BANK_SPACE = "bank"  # the name of the space that is made to fit a given bank
_F_LOWER_HZ = 20.0
# Binaries of `_MERGING_EARLY` solar masses in all, or more, have about 1% of their SNR or less above
# `_LOW_F_UPPER_HZ`. Leaving that out halves the cost of conditioning and ranking.
_MERGING_EARLY, _LOW_F_UPPER_HZ = 6.0, 512.0
_MARGIN = 1.02  # a given bank's space reaches beyond its masses by this factor, so it is never empty
_log = logging.getLogger(__name__)


def search_context(
    config: Config, as_written: Config, space: str | None, banks: Sequence[BankInput], ranking: str | None
) -> Context:
    """Return the context of a search, which may lack a `space` or `banks`, with the defaults that suit it.

    config: with the user's flags applied
    as_written: the config before that, which still knows which keys the user wrote
    ranking: the one that the user asked for by a flag, if any
    """
    if space and banks:
        return Context(with_space(config, space), space)
    data = {"single_time": True} if ranking else {"single_time": True, "ranking": "bayes"}
    config = override(config, _unless_given(as_written, "data", **data))
    if banks:
        bank = Context(config).read_bank(*banks)
        space, config = _BANK_SPACE, override(config, {"spaces": {_BANK_SPACE: _space_of(bank)}})
        f_lower = float(np.clip(bank.f_lower.max(initial=0), _F_LOWER_HZ, config.noise.f_lower))
    else:
        space, f_lower = space or DEFAULT_SPACE, _F_LOWER_HZ
        config = with_space(config, space)
    chosen = Context(config, space).space
    band = {"f_lower": f_lower}
    if chosen.region().extent()["total_mass"][0] >= _MERGING_EARLY / _MARGIN**2:
        band["f_upper"] = _LOW_F_UPPER_HZ
    written = as_written.spaces[space].model_fields_set if space in as_written.spaces else set()
    changes: dict[str, Any] = {} if written & {"broad_prior", "population"} else {"broad_prior": True}
    changes |= {} if "searched_bank" in written else {"searched_bank": "fine"}
    changes = {"spaces": {space: changes}} | _unless_given(as_written, "noise", **band)
    return Context(override(config, changes), space)


def _unless_given(as_written: Config, section: str, **values: Any) -> dict[str, Any]:
    """Return the changes that give those keys of a `section` these `values`, but for any that are written."""
    written = getattr(as_written, section).model_fields_set
    return {section: {key: value for key, value in values.items() if key not in written}}


def _space_of(bank: Bank) -> dict[str, Any]:
    """Return the config of a space that just holds a `bank`'s masses and spins."""
    rows = bank.binaries
    if not len(rows):
        return {"mass1": [3, 300], "mass2": [3, 300], "spin1": [0, 0], "spin2": [0, 0]}  # `Search` refuses it

    def around(values: np.ndarray, least: float = 0.0) -> list[float]:
        return [max(float(values.min()) / _MARGIN, least), float(values.max()) * _MARGIN]

    spins = {
        name: [0.0, min(float(np.linalg.norm([rows[name + axis] for axis in "xyz"], axis=0).max()), 1.0)]
        for name in ("spin1", "spin2")
    }
    masses = {name: around(rows[name]) for name in ("mass1", "mass2")}
    masses |= {"chirp_mass": around(chirp_mass(rows)), "mass_ratio": around(mass_ratio(rows), 1.0)}
    return masses | spins


def say_what_was_chosen(context: Context, detectors: Sequence[str], templates: int) -> None:
    config, extent = context.config, context.space.region().extent()
    prior = "a broad prior" if context.space.broad_prior else "the space's population as its prior"
    prior = "an even prior" if config.data.prior == "even" else prior
    _log.info(
        "searching %s from %g to %g Hz, with %s templates of total mass %.3g to %.3g, ranked by %s%s",
        ", ".join(detectors), config.noise.f_lower, config.noise.f_upper, f"{templates:,}",
        *extent["total_mass"], config.data.ranking,
        f" with {prior}" if ranking_statistic(config.data.ranking).uses_prior else "",
    )  # fmt: skip
