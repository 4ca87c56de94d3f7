"""Finding all the coincidences above a ranking cut, with a filter whose threshold is mostly far higher.

A coincidence with a high network SNR has a loud trigger in some detector. So the *first pass* filters the
whole bank at a high threshold, where screening is quickest. Few templates have a trigger loud enough to
reach the cut with a partner below that threshold. Only those go through a *second pass*, at the usual one.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from skymax.physics.parameters import Array
from skymax.waveforms.snr_rule import SnrRule

if TYPE_CHECKING:  # the planner uses this module, and loads no kernels
    from skymax.filter.triggers import Triggers

# In ρ², from an equal share of the cut down to the first pass's threshold. Each 2 spares the second pass a
# factor e of its templates, and slows the first a little.
_MARGIN = 2.0


def first_threshold(ranking_cut: float, detectors: int, rule: SnrRule) -> float:
    """Return the first pass's threshold, for a template of one filter. It is 0 if there is no cut.

    A template of several filters has a higher threshold (`SnrRule.equivalent_threshold`), and it is that one
    which must lie below an equal share of the cut.
    """
    power = rule.equivalent_power(np.sqrt([_complete_power(ranking_cut, detectors)]), rule.most_filters)
    return float(np.sqrt(max(power[0], 0)))


def second_pass_templates(triggers: Mapping[str, "Triggers"], ranking_cut: float) -> dict[str, Array]:
    """Return, for each detector, the templates whose quieter triggers could reach the `ranking_cut`.

    triggers: each detector's, from the first pass
    """
    complete = _complete_power(ranking_cut, len(triggers))
    templates = np.unique(np.concatenate([table.template_id for table in triggers.values()]))
    # `most`, (detector, template), is the highest ρ² that a template can have, seen or not.
    most = np.full((len(triggers), len(templates)), complete)
    for in_detector, table in zip(most, triggers.values(), strict=True):
        np.maximum.at(in_detector, np.searchsorted(templates, table.template_id), table.snr**2)
    could_reach = complete + most.sum(axis=0) - most >= ranking_cut**2
    return {name: templates[rows] for name, rows in zip(triggers, could_reach, strict=True)}


def _complete_power(ranking_cut: float, detectors: int) -> float:
    """The ρ² above which the first pass finds every template's triggers."""
    return max(ranking_cut**2 / detectors - _MARGIN, 0.0)
