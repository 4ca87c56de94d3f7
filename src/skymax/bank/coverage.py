"""Whether a growing bank already covers a proposal."""

import numpy as np

from skymax.bank.fast_match import Probe, fast_match, load_signal, prefetch_row
from skymax.bank.full_match import pair_matches
from skymax.bank.index import Index, entries_in_shell, insert
from skymax.bank.sketch import DIMENSIONS, PhaseSpace, Sketches
from skymax.bank.store import Entries, Store, add_template, chirp_power, leading_chirp
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import BINARY, Array
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

_BATCH = 2048
_MOST_NEIGHBOURS = 1 << 16
# A fast match this close to the minimal match is checked at converged resolution. These are the least
# values: the checks measure the fast matches' error, and the doubt follows it.
_ALIGNED_DOUBT, _PRECESSING_DOUBT = 0.002, 0.008
_DOUBT_PER_ERROR = 2.5  # rms errors; one in 160 of the proposals just that far above the line is not covered
_LEAST_CHECKS = 30
# How far the best of three lags can lie below the peak.
_LAG_LOSS = 0.06
# A second harmonic with this share of the leading one's power is searched too.
_RIVAL_SHARE = 0.6


class Coverage:
    """Templates, indexed so that a proposal meets only its neighbours.

    A harmonic template covers a proposal if their like harmonics match at one lag: Σ |<s_k|h_k>|, with each
    waveform of unit power in all. It then serves for the proposal as seen from any direction.
    """

    def __init__(
        self,
        band: NoiseBand,
        phase_space: PhaseSpace,
        model: Model,
        minimal_match: float,
        seeds: Templates,
        audit: Array | None = None,
    ) -> None:
        """`audit` keeps count of the fast matches checked, and the sum of their squared errors."""
        self._audit = np.zeros(2) if audit is None else audit
        self._band, self._phase_space, self._model, self._minimal_match = (
            band,
            phase_space,
            model,
            minimal_match,
        )
        is_whole = model.basis.holds_for_any_view
        self._store = Store(phase_space, model.basis, is_whole)
        self._index, self._probe = (
            Index.empty(),
            Probe.of(phase_space, 2 * model.basis.size if is_whole else 2),
        )
        self._found = np.empty((3, _MOST_NEIGHBOURS), np.int32)
        self._models = seeds.models if model in seeds.models else (*seeds.models, model)
        self._templates = Templates(np.zeros(0, BINARY), np.zeros(0, np.int16), self._models)
        self.size = self.pairs = 0
        precessing = model.precesses or model.record.higher_modes or bool(seeds.has_several_chirps().any())
        self._least_doubt = _PRECESSING_DOUBT if precessing else _ALIGNED_DOUBT
        if is_whole:
            # Like harmonics differ slowly, so their fast matches need no check.
            self._least_doubt, precessing = 0.0, False
        # A match m allows an rms phase difference of about √(2 (1 - m)). Sidebands allow more.
        self._radius = (1.9 if precessing else 1.4) * np.sqrt(2 * (1 - minimal_match))
        self.add(seeds)

    def is_covered_by(self, binaries: Array, kappa: Array, margin: float) -> Array:
        """Whether each proposal has a fast match `margin` above the minimal one."""
        sketches, level = self._phase_space.sketch(self._model, binaries), self._minimal_match + margin
        return self._fast_matches(sketches, kappa, level, 0.0)[0] >= level

    def nearest(self, model: Model, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Each source's best fast match and template. Far below the minimal match, it may be 0."""
        sketches = self._phase_space.sketch(model, binaries)
        return self._fast_matches(sketches, kappa, self._minimal_match, 1 - self._minimal_match)

    @property
    def _doubt(self) -> float:
        checks, squares = self._audit
        return max(self._least_doubt, _DOUBT_PER_ERROR * float(np.sqrt(squares / max(checks, _LEAST_CHECKS))))

    def add(self, templates: Templates) -> None:
        """Add templates whether or not they are covered."""
        for model, rows in templates.by_model():
            for start in range(0, len(rows), _BATCH):
                binaries, first = templates.binaries[rows[start : start + _BATCH]], self._store.count
                self._store.add(
                    self._phase_space.sketch(model, binaries), self.size + np.arange(len(binaries))
                )
                self._index = self._index.with_room(self._store.count - first)
                insert(self._index, self._store.entries.coordinates, first, self._store.count)
                self._remember(binaries, model)

    def _remember(self, binaries: Array, model: Model) -> None:
        end = self.size + len(binaries)
        if end > len(self._templates):
            old = self._templates
            self._templates = Templates(
                np.resize(old.binaries, 2 * end), np.resize(old.model_index, 2 * end), self._models
            )
        self._templates.binaries[self.size : end] = binaries
        self._templates.model_index[self.size : end] = self._models.index(model)
        self.size = end

    def offer(self, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Add, in order, each proposal that is not covered when seen at polarisation angle `kappa`.

        Returns which were accepted, and which could be made at all.
        """
        sketches = self._phase_space.sketch(self._model, binaries)
        accepted = sketches.made & ~self._covers(sketches, binaries, kappa)
        most_entries = sketches.phases.shape[1] * int(accepted.sum())
        self._store.reserve(most_entries)
        self._index = self._index.with_room(most_entries)
        self._store.count = _accept_in_turn(
            sketches, kappa, accepted, self._probe, self._index, self._store.entries, self._found,
            self._store.count, self.size, self._radius, self._minimal_match + self._doubt / 2,
        )  # fmt: skip
        self._remember(binaries[accepted], self._model)
        return accepted, sketches.made

    def covers(self, binaries: Array, kappa: Array) -> Array:
        return self._covers(self._phase_space.sketch(self._model, binaries), binaries, kappa)

    def _fast_matches(
        self, sketches: Sketches, kappa: Array, level: float, doubt: float
    ) -> tuple[Array, Array]:
        # Neighbours in turn find each other's templates still in the cache.
        order = np.argsort(sketches.phases[:, 0, 1])
        match, owner, pairs = _best_matches(
            sketches, kappa, order[sketches.made[order]], self._probe, self._index, self._store.entries,
            self._found, self._radius * np.sqrt((1 - level) / (1 - self._minimal_match)), level, doubt,
        )  # fmt: skip
        self.pairs += pairs
        return match, owner

    def _covers(self, sketches: Sketches, binaries: Array, kappa: Array) -> Array:
        match, owner = self._fast_matches(sketches, kappa, self._minimal_match, self._doubt)
        if len(rows := np.flatnonzero(np.abs(match - self._minimal_match) < self._doubt)):
            sources, templates = Templates.of(binaries[rows], self._model), self._templates[owner[rows]]
            checked = pair_matches(self._band, sources, kappa[rows], templates, self._minimal_match)
            self._audit += len(rows), np.sum(np.square(checked - match[rows]))
            match[rows] = checked
        return match >= self._minimal_match


@kernel
def _search(
    sketches: Sketches,
    n: int,
    kappa: float,
    probe: Probe,
    index: Index,
    entries: Entries,
    found: Array,
    oldest: int,
    radius: float,
    target: float,
    doubt: float,
) -> tuple[float, int, int]:
    """The best match found for proposal `n`, its template, and the number of pairs tried.

    The search ends at the first match that is `doubt` above `target`.
    """
    samples, amplitudes = entries.samples, sketches.amplitudes[n]
    cos_kappa, sin_kappa = np.cos(kappa), np.sin(kappa)
    leading = leading_chirp(amplitudes, cos_kappa, sin_kappa)
    least_power = _RIVAL_SHARE * chirp_power(amplitudes, leading, cos_kappa, sin_kappa)
    point, best, owner, pairs = np.empty(DIMENSIONS, F32), 0.0, -1, 0
    for inner, outer in ((0.0, radius / 2), (radius / 2, radius)):
        for turn in range(amplitudes.shape[1]):
            k = (leading + turn) % amplitudes.shape[1]
            if chirp_power(amplitudes, k, cos_kappa, sin_kappa) < least_power:
                continue
            for d in range(DIMENSIONS):
                point[d] = sketches.phases[n, k, d + 1]
            count = entries_in_shell(index, point, inner, outer, oldest, found)
            if count:
                time = sketches.phases[n, k, 0]
                load_signal(probe, sketches.waves[n], cos_kappa, sin_kappa, time)
            for place in range(count):
                prefetch_row(samples, found[0, min(place + 3, count - 1)])
                entry = found[0, place]
                match = fast_match(probe, entries, entry, max(target, best) - _LAG_LOSS, target + doubt)
                if match > best:
                    best, owner = match, entries.owner[entry]
                    if best >= target + doubt:
                        return best, owner, pairs + place + 1
            pairs += count
        if best >= target + doubt / 4:
            break
    return best, owner, pairs


@kernel
def _best_matches(
    sketches: Sketches,
    kappa: Array,
    order: Array,
    probe: Probe,
    index: Index,
    entries: Entries,
    found: Array,
    radius: float,
    target: float,
    doubt: float,
) -> tuple[Array, Array, int]:
    match, owner, total = np.zeros(len(kappa)), np.zeros(len(kappa), np.int64), 0
    for place, n in enumerate(order):
        prefetch_row(sketches.waves, order[min(place + 1, len(order) - 1)])
        match[n], owner[n], pairs = _search(
            sketches, n, kappa[n], probe, index, entries, found, np.int64(0), radius, target, doubt
        )
        total += pairs
    return match, owner, total


@kernel
def _accept_in_turn(
    sketches: Sketches,
    kappa: Array,
    accepted: Array,
    probe: Probe,
    index: Index,
    entries: Entries,
    found: Array,
    count: int,
    owner: int,
    radius: float,
    target: float,
) -> int:
    """Add the proposals marked in `accepted`, unmarking those that an earlier one of the batch covers."""
    oldest = count
    for n in range(len(accepted)):
        if not accepted[n]:
            continue
        if (
            _search(sketches, n, kappa[n], probe, index, entries, found, oldest, radius, target, 0.0)[0]
            >= target
        ):
            accepted[n] = False
            continue
        first, count = count, add_template(sketches, n, owner, probe.angular, entries, count)
        insert(index, entries.coordinates, first, count)
        owner += 1
    return count
