"""Stochastic placement: propose binaries, and keep those that the bank does not yet cover.

This is the paper's section V A and its appendix.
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

_REMEMBERED = 10
_WIDEST_STRETCH, _WIDEST_WEIGHTED_STRETCH = 1.3, 1.15


@dataclass
class Progress:
    """All that placement needs to carry on. `recent` numbers the stretch's last accepted proposals."""

    accepted: list[Array] = field(default_factory=lambda: [np.zeros(0, BINARY)])
    proposals: int = 0
    failed: int = 0
    stretch: int = 0
    recent: Array = field(default_factory=lambda: np.full(_REMEMBERED + 1, -1))
    audit: Array = field(default_factory=lambda: np.zeros(5))  # see `ProxyCoverage`

    @property
    def templates(self) -> int:
        return sum(map(len, self.accepted))

    @property
    def proposals_per_acceptance(self) -> float:
        return float(self.proposals - 1 - self.recent[0]) / _REMEMBERED


@dataclass(frozen=True)
class Placement:
    """One placement job (section V A). It ends at fewer than one acceptance in `convergence` proposals.

    Proposals uniform in τ0–τ3 seldom reach the heavy end of a wide range, which would keep its holes
    while the light end converged. So the range converges in stretches, one after another. A coarse
    bank, asked for by `min_proposals`, only maps the density, and is one stretch.

    With a `fineness`, the bank follows the population instead. Proposals are uniform in the masses, with
    its `spins` if they precess, and each stretch has a minimal match of its own.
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
        """Binaries and polarisation angles. An isotropic sky makes that angle uniform."""
        # The region is part of the stream's name, so that no two bands repeat each other's draws.
        rng = stream(self.seed, "proposals", self.space, self.precessing, self.convergence, label)
        drawn = self.space.draw(
            rng, count, precessing=self.precessing, chirp_times=not self.fineness, f_ref=self.band.f_lower
        )
        if self.spins and self.precessing:
            self.spins.fill(rng, drawn, self.space)
        if self.model.basis.holds_for_any_view:
            drawn["inclination"] = 0
        kappa = rng.uniform(0, np.pi, count)
        if self.model.record.higher_modes:
            # With higher modes, no maximisation stands in for the orbital phase or the inclination.
            drawn["inclination"] = np.arccos(rng.uniform(-1, 1, count))
            drawn["coa_phase"] = rng.uniform(0, 2 * np.pi, count)
        return self.model.started(self.model.adopt(drawn, self.model.name), self.band.f_lower), kappa

    def is_near(self, chirp_times: Array) -> Array:
        """Whether templates of these lengths (s) could cover anything in the space."""
        longest, shortest = chirp_time(np.array(self.space.extent()["chirp_mass"]), self.band.f_lower)
        return (chirp_times > shortest - reach(shortest)) & (chirp_times < longest + reach(longest))

    def stretches(self) -> list[tuple[float, float]]:
        """Ranges of chirp mass."""
        low, high = self.space.extent()["chirp_mass"]
        widest = (
            _WIDEST_WEIGHTED_STRETCH if self.fineness else np.inf if self.min_proposals else _WIDEST_STRETCH
        )
        count = max(1, int(np.ceil(np.log(high / low) / np.log(widest))))
        return list(pairwise(np.geomspace(low, high, count + 1).tolist()))

    def share_converged(self, progress: Progress) -> float:
        """From 0 to 1. The proposals for each acceptance grow about in step with the time spent."""
        own = min(1.0, progress.proposals_per_acceptance / self.convergence)
        return (progress.stretch + own) / len(self.stretches())

    def run(self, seeds: Templates, progress: Progress, failures: Failures) -> Iterator[Progress]:
        """Advance `progress`, yielding it after each unfinished batch: any of these can be resumed."""
        for masses in self.stretches()[progress.stretch :]:
            if match := self.fineness.minimal_match(masses) if self.fineness else self.minimal_match:
                stretch = replace(self, space=replace(self.space, chirp_mass=masses), minimal_match=match)
                yield from stretch._fill(seeds, progress, failures)
            progress.stretch += 1
            progress.recent, progress.audit = np.full(_REMEMBERED + 1, progress.proposals - 1), np.zeros(5)
        failures.check()

    def _fill(self, seeds: Templates, progress: Progress, failures: Failures) -> Iterator[Progress]:
        examples = self.propose(400, "basis")[0]
        self.model.require_makeable(examples, self.band.f_lower, "proposal")
        phase_space = PhaseSpace(self.band, Templates.of(examples, self.model))
        near = seeds[self.is_near(seeds.chirp_times(self.band.f_lower))]
        job = (self.band, phase_space, self.model, self.minimal_match, near)
        coverage = (
            Coverage(*job, progress.audit[:2])
            if self.model.is_vectorised
            else ProxyCoverage(*job, progress.audit, examples)
        )
        for binaries in progress.accepted:
            placed = Templates.of(binaries, self.model)
            coverage.add(placed[self.is_near(placed.chirp_times(self.band.f_lower))])
        failures.tried, failures.failed = progress.proposals + progress.failed, progress.failed
        size = 64 if self.model.is_slow or self.model.record.higher_modes else 2048
        while True:
            binaries, kappa = self.propose(size, progress.proposals + progress.failed)
            accepted, made = coverage.offer(binaries, kappa)
            failures.record(self.model.name, binaries, made)
            progress.failed = failures.failed
            if self._advance(progress, binaries.compress(made), accepted[made]):
                return
            yield progress

    def _advance(self, progress: Progress, binaries: Array, accepted: Array) -> bool:
        """Take the batch up to the proposal at which placement converges, and say whether it did."""
        numbers = progress.proposals + np.arange(len(binaries))
        history = np.concatenate([progress.recent, numbers[accepted]])
        window_start = history[np.cumsum(accepted)]
        done = np.flatnonzero(
            (numbers - window_start > _REMEMBERED * self.convergence) & (numbers >= self.min_proposals)
        )
        used = done[0] + 1 if len(done) else len(binaries)
        progress.accepted.append(binaries[:used][accepted[:used]])
        progress.recent = history[len(progress.accepted[-1]) :][: _REMEMBERED + 1]
        progress.proposals += int(used)
        return bool(len(done))


def reach(seconds: float) -> float:
    """How far (s) in chirp time a template can be from a signal that it covers: spin and mass ratio
    make up for ℳ.
    """
    return 0.5 + 0.03 * seconds
