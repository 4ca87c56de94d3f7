"""Coverage for a model that LAL must make, with its fast proxy model settling the clear cases.

Two waveforms that match very well under the proxy model match well under the real one too, although either
may be far from its proxy. So the bank is also held under the proxy model, and a proposal that is covered
there with a margin never goes to LAL. Some such proposals go all the same, as an audit. A *hole* is a
proposal that the real bank does not cover, and it is *hidden* if the proxy took it as covered. The audit
fills hidden holes, and widens the margin if they are many.

`waveforms.model` defines proxy models, and `coverage` says when a proposal is covered.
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

# The margin starts at `_FIRST_MARGIN`, or at `_FIRST_CORRECTED_MARGIN` for a phase-corrected proxy, and
# widens by `_MARGIN_STEP`. All are shares of 1 - the minimal match. The starting margins hide about a tenth
# of the last holes, for IMRPhenomXP and IMRPhenomXAS.
_FIRST_MARGIN, _FIRST_CORRECTED_MARGIN, _MARGIN_STEP = 0.2, 0.05, 0.1
_AUDITED_ONE_IN = 16  # of the proposals that the proxy settles, one in this many goes to LAL all the same
# The margin widens if over the share `_MOST_HIDDEN` of about the last `_REMEMBERED_HOLES` holes were hidden.
_MOST_HIDDEN, _REMEMBERED_HOLES = 0.2, 300


def _rough(templates: Templates) -> Templates:
    """Return the templates with LAL's models set to take fewer samples, which is enough for placement."""
    models = tuple(replace(model, is_rough=not model.is_vectorised) for model in templates.models)
    return replace(templates, models=models)


class ProxyCoverage:
    """Two `Coverage`s of one bank, under the real and the proxy model, which placement uses as one.

    The arguments are those of `Coverage`, but for the last two.

    audit: five numbers, updated in place: the two of `Coverage`, the steps by which the margin has widened,
        and fading counts of the holes and the hidden holes
    examples: binaries that span the region, for fitting a `CorrectedPhaseSpace`
    """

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
            phase_space = CorrectedPhaseSpace(phase_space, rough, examples)
            self._first_margin = _FIRST_CORRECTED_MARGIN
        self._proxies = Coverage(band, phase_space, model.proxy, minimal_match, seeds.proxies(every=True))

    def add(self, templates: Templates) -> None:
        """Add templates whether or not they are covered."""
        self._real.add(_rough(templates))
        self._proxies.add(templates.proxies(every=True))

    def offer(self, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Add, in order, each proposal that is not covered, and widen the margin if it hides many holes.

        Returns two masks over the proposals: which were accepted, and which could be made. One that never
        went to LAL counts as made.
        """
        proposals = Templates.of(binaries, self._model).proxies(every=True)
        steps, holes, hidden = self._audit
        margin = self._mismatch * (self._first_margin + _MARGIN_STEP * steps)
        settled = np.zeros(len(binaries), bool)
        # No proxy model has higher modes, so it can settle nothing for a model that does. Nor can it
        # once the margin asks for a match of nearly 1.
        if margin < 0.99 * self._mismatch and not self._model.record.higher_modes:
            settled = self._proxies.is_covered_with_margin(proposals.binaries, kappa, margin)
        to_lal = ~settled | (np.arange(len(binaries)) % _AUDITED_ONE_IN == 0)
        accepted, was_made = np.zeros(len(binaries), bool), np.ones(len(binaries), bool)
        accepted[to_lal], was_made[to_lal] = self._real.offer(binaries[to_lal], kappa[to_lal])
        self._proxies.add(proposals[accepted])
        # Each accepted proposal was a hole, and was a hidden one if the proxy had settled it.
        fading = np.exp(-accepted.sum() / _REMEMBERED_HOLES)
        holes, hidden = fading * holes + accepted.sum(), fading * hidden + (accepted & settled).sum()
        # The audit sees only one in `_AUDITED_ONE_IN` of the hidden holes, and one of them may be chance.
        is_too_narrow = _AUDITED_ONE_IN * (hidden - 1) > _MOST_HIDDEN * holes
        # A wider margin starts a fresh count of hidden holes.
        self._audit[:] = steps + is_too_narrow, holes, hidden * (not is_too_narrow)
        return accepted, was_made
