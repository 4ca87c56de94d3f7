"""Stochastic placement: propose binaries, and keep those that the bank does not yet cover.

This is the paper's section V A and its appendix. `coverage` decides whether a proposal is covered, and
`stages.bank.placing` runs a `Placement` as a job, with checkpoints. A proposal is seen by a detector as
cos κ h+ + sin κ h×, for a random angle κ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from skymax.bank.coverage import Coverage
from skymax.bank.fineness import Fineness
from skymax.bank.proxy_coverage import ProxyCoverage
from skymax.bank.sketch import PhaseSpace
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import BINARY, Array, chirp_time
from skymax.physics.randomness import stream
from skymax.physics.spaces import Space
from skymax.waveforms.failures import Failures
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

if TYPE_CHECKING:  # it loads SciPy, which placement does without
    from skymax.physics.sources import Spins

_REMEMBERED = 10  # convergence is judged over this many of the latest acceptances
# A stretch spans at most the factor `_WIDEST_STRETCH` in chirp mass, or `_WIDEST_WEIGHTED_STRETCH` with a
# `Fineness`.
_WIDEST_STRETCH, _WIDEST_WEIGHTED_STRETCH = 1.3, 1.15


@dataclass
class Progress:
    """The state of a placement, from which it can carry on after a checkpoint.

    accepted: the binaries accepted so far, batch by batch
    proposals: how many proposals have been judged, without those that could not be made
    failed: how many could not be made
    stretch: the number of the stretch of chirp mass that is being filled
    recent: the numbers of the last `_REMEMBERED` + 1 accepted proposals, oldest first. At the start of a
        stretch, all are the number of the proposal before it.
    audit: the five running figures by which `Coverage` and `ProxyCoverage` set their margins
    """

    accepted: list[Array] = field(default_factory=lambda: [np.zeros(0, BINARY)])
    proposals: int = 0
    failed: int = 0
    stretch: int = 0
    recent: Array = field(default_factory=lambda: np.full(_REMEMBERED + 1, -1))
    audit: Array = field(default_factory=lambda: np.zeros(5))

    @property
    def templates(self) -> int:
        return sum(map(len, self.accepted))

    @property
    def proposals_per_acceptance(self) -> float:
        """The mean over the latest acceptances, which is compared with `Placement.convergence`."""
        return float(self.proposals - 1 - self.recent[0]) / _REMEMBERED


@dataclass(frozen=True)
class Placement:
    """One job of stochastic placement (section V A).

    Proposals uniform in τ0–τ3 seldom reach the heavy end of a wide range, which would keep its holes while
    the light end converged. So the range of chirp mass is cut into *stretches*, which converge one after
    another.

    space: the region to cover
    band: the noise in which matches are taken
    model: makes both proposals and templates
    precessing: whether proposals have in-plane spins
    minimal_match: the match at which a proposal is covered
    convergence: a stretch ends at fewer than one acceptance in this many proposals
    seed: seeds the proposals
    min_proposals: if above 0, asks for a coarse bank from at least this many proposals. That only maps the
        density of templates, and is one stretch.
    fineness: makes the bank follow a population. Proposals are then uniform in the masses, and this gives
        each stretch its minimal match.
    spins: the population's spins, for precessing proposals
    """

    space: Space
    band: NoiseBand
    model: Model
    precessing: bool
    minimal_match: float
    convergence: float
    seed: int
    min_proposals: int = 0
    fineness: Fineness | None = None
    spins: "Spins | None" = None

    def propose(self, count: int, label: object) -> tuple[Array, Array]:
        """Draw `count` binaries, and the angle κ at which each is seen. An isotropic sky makes κ uniform.

        `label` names the random stream, so the same label gives the same draws.
        """
        # The region is part of the stream's name, so that no two bands repeat each other's draws.
        rng = stream(self.seed, "proposals", self.space, self.precessing, self.convergence, label)
        drawn = self.space.draw(
            rng, count, precessing=self.precessing, chirp_times=not self.fineness, f_ref=self.band.f_lower
        )
        if self.spins and self.precessing:
            self.spins.fill(rng, drawn, self.space)
        if self.model.basis.holds_for_any_view:
            # Such a template serves for every viewing direction, so its inclination means nothing.
            drawn["inclination"] = 0
        kappa = rng.uniform(0, np.pi, count)
        if self.model.fixes_orbital_phase:
            # With higher modes, no maximisation stands in for the orbital phase or the inclination.
            drawn["inclination"] = np.arccos(rng.uniform(-1, 1, count))
            drawn["coa_phase"] = rng.uniform(0, 2 * np.pi, count)
        return self.model.with_startable_f_ref(
            self.model.adopt(drawn, self.model.name), self.band.f_lower
        ), kappa

    def is_near(self, chirp_times: Array) -> Array:
        """Return whether templates of these chirp times (s) could cover anything in the space."""
        longest, shortest = chirp_time(np.array(self.space.extent()["chirp_mass"]), self.band.f_lower)
        return (chirp_times > shortest - reach(shortest)) & (chirp_times < longest + reach(longest))

    def stretches(self) -> list[tuple[float, float]]:
        """Return the ranges of chirp mass that converge in turn, the lightest first."""
        low, high = self.space.extent()["chirp_mass"]
        widest = np.inf if self.min_proposals else _WIDEST_STRETCH
        widest = _WIDEST_WEIGHTED_STRETCH if self.fineness else widest
        count = max(1, int(np.ceil(np.log(high / low) / np.log(widest))))
        return list(pairwise(np.geomspace(low, high, count + 1).tolist()))

    def share_converged(self, progress: Progress) -> float:
        """Estimate the share of the job that is done, from 0 to 1, for a progress bar.

        The number of proposals for each acceptance grows about in step with the time spent.
        """
        within_stretch = min(1.0, progress.proposals_per_acceptance / self.convergence)
        return (progress.stretch + within_stretch) / len(self.stretches())

    def run(self, seeds: Templates, progress: Progress, failures: Failures) -> Iterator[Progress]:
        """Place templates beside the existing `seeds`, and gather them in `progress`.

        It yields `progress` after each batch that does not end a stretch. A job can resume from any of those.
        Raises a `WaveformError` if `failures` finds that too many proposals could not be made.
        """
        for masses in self.stretches()[progress.stretch :]:
            # `Fineness` gives None for a stretch that is worth no templates, which is then skipped.
            if match := self.fineness.minimal_match(masses) if self.fineness else self.minimal_match:
                stretch = replace(self, space=replace(self.space, chirp_mass=masses), minimal_match=match)
                yield from stretch._fill(seeds, progress, failures)
            progress.stretch += 1
            progress.recent, progress.audit = np.full(_REMEMBERED + 1, progress.proposals - 1), np.zeros(5)
        failures.check()

    def _fill(self, seeds: Templates, progress: Progress, failures: Failures) -> Iterator[Progress]:
        """Offer batches of proposals until this placement, which is one stretch, has converged."""
        # These examples fit the phase space (see `sketch`). They are never offered to the bank.
        examples = self.propose(400, "basis")[0]
        self.model.require_makeable(examples, self.band.f_lower, "proposal")
        phase_space = PhaseSpace(self.band, Templates.of(examples, self.model))
        near = seeds[self.is_near(seeds.chirp_times(self.band.f_lower))]
        job = (self.band, phase_space, self.model, self.minimal_match, near)
        if self.model.is_vectorised:
            coverage: Coverage | ProxyCoverage = Coverage(*job, progress.audit[:2])
        else:
            coverage = ProxyCoverage(*job, progress.audit, examples)
        # Templates from earlier stretches, or from before a checkpoint, count too.
        for binaries in progress.accepted:
            placed = Templates.of(binaries, self.model)
            coverage.add(placed[self.is_near(placed.chirp_times(self.band.f_lower))])
        failures.tried, failures.failed = progress.proposals + progress.failed, progress.failed
        # A batch of the costly models is small, so that little is made beyond the point of convergence.
        from_tables = self.model.is_vectorised and not self.model.record.fast_form
        batch_size = 64 if self.model.is_slow or self.model.record.higher_modes or from_tables else 2048
        while True:
            # The count so far labels the stream, so a resumed job draws the same proposals.
            binaries, kappa = self.propose(batch_size, progress.proposals + progress.failed)
            accepted, was_made = coverage.offer(binaries, kappa)
            failures.record(self.model.name, binaries, was_made)
            progress.failed = failures.failed
            if self._advance(progress, binaries.compress(was_made), accepted[was_made]):
                return
            yield progress

    def _advance(self, progress: Progress, binaries: Array, accepted: Array) -> bool:
        """Add a batch to `progress`, up to the proposal at which the stretch converges, if it does.

        `accepted` is a mask over `binaries`. Returns whether the stretch has converged.
        """
        numbers = progress.proposals + np.arange(len(binaries))
        history = np.concatenate([progress.recent, numbers[accepted]])
        # For each proposal, this is the number of the acceptance that came `_REMEMBERED` before the latest.
        # After c acceptances in the batch, the latest is `history[_REMEMBERED + c]`, so it is `history[c]`.
        window_start = history[np.cumsum(accepted)]
        has_converged = numbers - window_start > _REMEMBERED * self.convergence
        done = np.flatnonzero(has_converged & (numbers >= self.min_proposals))
        used = done[0] + 1 if len(done) else len(binaries)
        progress.accepted.append(binaries[:used][accepted[:used]])
        progress.recent = history[len(progress.accepted[-1]) :][: _REMEMBERED + 1]
        progress.proposals += int(used)
        return bool(len(done))


def reach(seconds: float) -> float:
    """Return how far (s) in chirp time a template can be from a signal of this length that it covers.

    The two can differ because spin and mass ratio make up for a difference in chirp mass.
    """
    return 0.5 + 0.03 * seconds
