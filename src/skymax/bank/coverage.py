"""Deciding whether a growing bank already covers a proposal, which is the inner loop of `placement`.

A proposal is *covered* if some template matches it at the minimal match or better. The bank is held as the
entries of a `Store`, and an `Index` lists those near a proposal in phase space. They get fast matches,
nearest first, and only a result close to the minimal match is checked by a full one.

`sketch` defines sketches, chirps and phase space. A proposal is seen as cos κ h+ + sin κ h×, with κ in
`kappa`. A template's number is called its entries' *owner*.
"""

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

_BATCH = 2048  # templates that are sketched at once
_MOST_NEIGHBOURS = 1 << 16  # entries that one look-up in the index can list
# A fast match within the *doubt* of the minimal match is checked by a full one. These are the doubt's least
# values: the checks measure the fast matches' error, and the doubt grows with it.
_ALIGNED_DOUBT, _PRECESSING_DOUBT = 0.002, 0.008
_DOUBT_PER_ERROR = 2.5  # rms errors; one in 160 of the proposals just that far above is not in fact covered
_LEAST_CHECKS = 30  # the mean squared error is taken over at least this many, so that one cannot set it
# The most match by which the best of `fast_match`'s first three lags can lie below the peak.
_LAG_LOSS = 0.06
# Neighbours are sought this many times as far as the minimal match implies. Distance gives the match only for
# small phase differences, and precession's sidebands allow larger ones still. A template that is missed costs
# only a needless new one, and never coverage.
_ALIGNED_REACH, _PRECESSING_REACH = 1.4, 1.9
# A proposal is also looked up by any other chirp that has this share of the leading one's power.
_LOOK_UP_SHARE = 0.6


class Coverage:
    """A set of templates, indexed so that a proposal is matched only with its neighbours.

    Where the basis holds for any view (see `waveforms.basis`), κ is not used for the match. A template then
    covers a proposal if their corresponding basis waveforms match at one lag: Σ |<s_k|h_k>|, with each
    binary's waveforms of unit power in all. So it serves for the proposal as seen from any direction.

    size: the number of templates, which are numbered in the order in which they were added
    pairs: the number of fast matches that looking up proposals has taken, for benchmarks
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
        """Start from the templates `seeds`. Proposals will be binaries of `model`.

        `audit` is updated in place, so that a checkpoint can keep it. It holds the number of fast matches
        that have been checked, and the sum of their squared errors.
        """
        self._audit = np.zeros(2) if audit is None else audit
        self._band, self._phase_space = band, phase_space
        self._model, self._minimal_match = model, minimal_match
        is_whole = model.basis.holds_for_any_view
        self._store = Store(phase_space, model.basis, is_whole)
        self._index = Index.empty()
        self._probe = Probe.of(phase_space, 2 * model.basis.size if is_whole else 2)
        self._listed = np.empty((3, _MOST_NEIGHBOURS), np.int32)
        self._models = seeds.models if model in seeds.models else (*seeds.models, model)
        self._templates = Templates(np.zeros(0, BINARY), np.zeros(0, np.int16), self._models)
        self.size = self.pairs = 0
        precessing = model.precesses or model.record.higher_modes or bool(seeds.has_several_chirps().any())
        self._least_doubt = _PRECESSING_DOUBT if precessing else _ALIGNED_DOUBT
        if is_whole:
            # Corresponding basis waveforms differ slowly in frequency, so their fast matches need no check.
            # They have no sidebands either, so they take the aligned radius below.
            self._least_doubt, precessing = 0.0, False
        # A match m allows an rms phase difference of about √(2 (1 - m)), in radians.
        self._radius = (_PRECESSING_REACH if precessing else _ALIGNED_REACH) * np.sqrt(
            2 * (1 - minimal_match)
        )
        self.add(seeds)

    def is_covered_with_margin(self, binaries: Array, kappa: Array, margin: float) -> Array:
        """Return whether each proposal has a fast match at least `margin` above the minimal match."""
        sketches, level = self._phase_space.sketch(self._model, binaries), self._minimal_match + margin
        return self._fast_matches(sketches, kappa, level, 0.0)[0] >= level

    def nearest(self, model: Model, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Return each binary's best fast match, and the number of the template that gives it.

        Far below the minimal match nothing may be found, and the match is then 0, with a meaningless number.
        """
        sketches = self._phase_space.sketch(model, binaries)
        # With this doubt, only a match of 1 ends the search at once.
        return self._fast_matches(sketches, kappa, self._minimal_match, 1 - self._minimal_match)

    @property
    def _doubt(self) -> float:
        """How near to the minimal match a fast match must be for a full one to check it."""
        checks, squares = self._audit
        return max(self._least_doubt, _DOUBT_PER_ERROR * float(np.sqrt(squares / max(checks, _LEAST_CHECKS))))

    def add(self, templates: Templates) -> None:
        """Add templates whether or not they are covered. They are numbered model by model."""
        for model, rows in templates.by_model():
            for start in range(0, len(rows), _BATCH):
                binaries, first = templates.binaries[rows[start : start + _BATCH]], self._store.count
                numbers = self.size + np.arange(len(binaries))
                self._store.add(self._phase_space.sketch(model, binaries), numbers)
                self._index = self._index.with_room(self._store.count - first)
                insert(self._index, self._store.entries.coordinates, first, self._store.count)
                self._keep_parameters(binaries, model)

    def _keep_parameters(self, binaries: Array, model: Model) -> None:
        """Record new templates' parameters, which full matches need, in a table that doubles when full."""
        end = self.size + len(binaries)
        if end > len(self._templates):
            longer = np.resize(self._templates.binaries, 2 * end)
            self._templates = Templates(longer, np.resize(self._templates.model_index, 2 * end), self._models)
        self._templates.binaries[self.size : end] = binaries
        self._templates.model_index[self.size : end] = self._models.index(model)
        self.size = end

    def offer(self, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Add, in order, each proposal that is not covered when it is seen at its angle `kappa`.

        Returns two masks over the proposals: which were accepted, and which could be made at all.
        """
        sketches = self._phase_space.sketch(self._model, binaries)
        accepted = sketches.made & ~self._covers(sketches, binaries, kappa)
        # Each accepted proposal can need one entry for each of its chirps.
        most_entries = sketches.phases.shape[1] * int(accepted.sum())
        self._store.reserve(most_entries)
        self._index = self._index.with_room(most_entries)
        # The uncovered proposals may still cover each other, and this unmarks those in `accepted`. No full
        # match checks them, so a cover must be half the doubt above the minimal match.
        self._store.count = _accept_in_turn(
            sketches, kappa, accepted, self._probe, self._index, self._store.entries, self._listed,
            self._store.count, self.size, self._radius, self._minimal_match + self._doubt / 2,
        )  # fmt: skip
        self._keep_parameters(binaries[accepted], self._model)
        return accepted, sketches.made

    def covers(self, binaries: Array, kappa: Array) -> Array:
        """Return whether the bank covers each proposal, without adding any."""
        return self._covers(self._phase_space.sketch(self._model, binaries), binaries, kappa)

    def _fast_matches(
        self, sketches: Sketches, kappa: Array, level: float, doubt: float
    ) -> tuple[Array, Array]:
        """Return each sketch's best fast match and that template's number.

        The search reaches as far in phase space as a match of `level` allows, and ends early at a match that
        is `doubt` above `level`.
        """
        # Proposals go in order of their first coordinate, so that they find their templates still in cache.
        order = np.argsort(sketches.phases[:, 0, 1])
        match, owner, pairs = _best_matches(
            sketches, kappa, order[sketches.made[order]], self._probe, self._index, self._store.entries,
            self._listed, self._radius * np.sqrt((1 - level) / (1 - self._minimal_match)), level, doubt,
        )  # fmt: skip
        self.pairs += pairs
        return match, owner

    def _covers(self, sketches: Sketches, binaries: Array, kappa: Array) -> Array:
        """Return whether each proposal is covered: by its fast match, or by a full one if in doubt."""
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
    listed: Array,
    oldest: int,
    radius: float,
    target: float,
    doubt: float,
) -> tuple[float, int, int]:
    """Match proposal `n` of `sketches` with the entries near it in phase space, nearest first.

    The inner half of the radius is searched first, around each of the proposal's strong chirps. The outer
    half is skipped if that gave a match a quarter of `doubt` above `target`: a farther entry would seldom do
    better, and the outer half holds most of them.

    kappa: the angle (rad) at which the proposal is seen
    probe, listed: working space for `fast_match` and `entries_in_shell`
    oldest: the first entry that counts
    radius: the largest distance in phase space (rad)
    target, doubt: the search ends at the first match of `target + doubt` or more
    Returns the best match, its template's number, and the number of entries tried. With no match, the first
    two are 0 and -1.
    """
    samples, amplitudes = entries.samples, sketches.amplitudes[n]
    cos_kappa, sin_kappa = np.cos(kappa), np.sin(kappa)
    leading = leading_chirp(amplitudes, cos_kappa, sin_kappa)
    least_power = _LOOK_UP_SHARE * chirp_power(amplitudes, leading, cos_kappa, sin_kappa)
    point, best, owner, pairs = np.empty(DIMENSIONS, F32), 0.0, -1, 0
    for inner, outer in ((0.0, radius / 2), (radius / 2, radius)):
        for turn in range(amplitudes.shape[1]):
            # The leading chirp goes first.
            k = (leading + turn) % amplitudes.shape[1]
            if chirp_power(amplitudes, k, cos_kappa, sin_kappa) < least_power:
                continue
            for d in range(DIMENSIONS):
                point[d] = sketches.phases[n, k, d + 1]
            count = entries_in_shell(index, point, inner, outer, oldest, listed)
            if count:
                # The proposal is centred on this chirp, as each entry is on one of its template's.
                time = sketches.phases[n, k, 0]
                load_signal(probe, sketches.waves[n], cos_kappa, sin_kappa, time)
            for place in range(count):
                prefetch_row(samples, listed[0, min(place + 3, count - 1)])
                entry = listed[0, place]
                # An entry is dropped if climbing to its peak could not reach the target and the best.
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
    listed: Array,
    radius: float,
    target: float,
    doubt: float,
) -> tuple[Array, Array, int]:
    """Run `_search` over the whole bank for each of the proposals that `order` lists.

    Returns each proposal's best fast match and its template's number, both 0 if it is not listed, and the
    total number of entries tried.
    """
    match, owner, total = np.zeros(len(kappa)), np.zeros(len(kappa), np.int64), 0
    for place, n in enumerate(order):
        prefetch_row(sketches.waves, order[min(place + 1, len(order) - 1)])
        match[n], owner[n], pairs = _search(
            sketches, n, kappa[n], probe, index, entries, listed, np.int64(0), radius, target, doubt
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
    listed: Array,
    count: int,
    owner: int,
    radius: float,
    target: float,
) -> int:
    """Add the proposals marked in `accepted`, but unmark any that an earlier one of the batch covers.

    The older templates have been tried already, so only the batch's new entries are searched. `entries` and
    `index` must have room. The other arguments are as in `_search`.

    count: the number of entries in use
    owner: the number that the first new template gets
    target: the fast match that counts as a cover
    Returns the new number of entries.
    """
    oldest = count
    for n in range(len(accepted)):
        if not accepted[n]:
            continue
        best = _search(sketches, n, kappa[n], probe, index, entries, listed, oldest, radius, target, 0.0)[0]
        if best >= target:
            accepted[n] = False
            continue
        first, count = count, add_template(sketches, n, owner, probe.angular, entries, count)
        insert(index, entries.coordinates, first, count)
        owner += 1
    return count
