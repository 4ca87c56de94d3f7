"""Coverage for a model that LAL must make: its guide settles the proposals that are not near the line.

Two waveforms that match very well under the guide match well under the model too, although either may
be far from its own guide. So the bank is also held under the guides, and a proposal that is covered there
with a margin never goes to LAL. Some such proposals go all the same. They fill the holes that the guide
cannot see, and widen the margin if those are many.
"""

from dataclasses import replace

import numpy as np

from skymax.bank.coverage import Coverage
from skymax.bank.phase_correction import CorrectedPhaseSpace
from skymax.bank.sketch import PhaseSpace
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

# As shares of 1 - the minimal match. The first two hide about a tenth of IMRPhenomXP's and XAS's last holes.
_FIRST_MARGIN, _FIRST_LEANING_MARGIN, _MARGIN_STEP = 0.2, 0.05, 0.1
_AUDITED_ONE_IN = 16
# The margin widens when more than this share of the latest few hundred holes were hidden.
_MOST_HIDDEN, _REMEMBERED_HOLES = 0.2, 300


def _rough(templates: Templates) -> Templates:
    return replace(
        templates,
        models=tuple(replace(model, is_rough=not model.is_vectorised) for model in templates.models),
    )


class ProxyCoverage:
    """As `Coverage`. After its two numbers, `audit` counts the margin's steps, holes, and hidden holes."""

    def __init__(
        self,
        band: NoiseBand,
        phase_space: PhaseSpace,
        model: Model,
        minimal_match: float,
        seeds: Templates,
        audit: Array,
        examples: Array,
    ) -> None:
        self._model, self._mismatch, self._audit = model, 1 - minimal_match, audit[2:]
        rough = replace(model, is_rough=True)
        self._real = Coverage(band, phase_space, rough, minimal_match, _rough(seeds), audit[:2])
        self._first_margin = _FIRST_MARGIN
        if not (model.precesses or model.is_slow or model.record.higher_modes):
            phase_space, self._first_margin = (
                CorrectedPhaseSpace(phase_space, rough, examples),
                _FIRST_LEANING_MARGIN,
            )
        self._proxies = Coverage(band, phase_space, model.proxy, minimal_match, seeds.proxies(every=True))

    def add(self, templates: Templates) -> None:
        self._real.add(_rough(templates))
        self._proxies.add(templates.proxies(every=True))

    def offer(self, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        proposals, (steps, holes, hidden) = (
            Templates.of(binaries, self._model).proxies(every=True),
            self._audit,
        )
        margin, settled = (
            self._mismatch * (self._first_margin + _MARGIN_STEP * steps),
            np.zeros(len(binaries), bool),
        )
        # No guide has higher modes.
        if margin < 0.99 * self._mismatch and not self._model.record.higher_modes:
            settled = self._proxies.is_covered_by(proposals.binaries, kappa, margin)
        asked = ~settled | (np.arange(len(binaries)) % _AUDITED_ONE_IN == 0)
        accepted, made = np.zeros(len(binaries), bool), np.ones(len(binaries), bool)
        accepted[asked], made[asked] = self._real.offer(binaries[asked], kappa[asked])
        self._proxies.add(proposals[accepted])
        fading = np.exp(-accepted.sum() / _REMEMBERED_HOLES)
        holes, hidden = fading * holes + accepted.sum(), fading * hidden + (accepted & settled).sum()
        # One hidden hole may be chance.
        is_too_narrow = _AUDITED_ONE_IN * (hidden - 1) > _MOST_HIDDEN * holes
        self._audit[:] = steps + is_too_narrow, holes, hidden * (not is_too_narrow)
        return accepted, made
