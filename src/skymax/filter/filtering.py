"""The fast matched filter: de-chirp the data for each group of templates, then overlap-save in short blocks.

It gives the sky-maxed SNR at every time, as the paper's equations 15 and 28 define it, or the SNR of another
rule of `waveforms.snr_rule`. `packing` prepares the filters, `blocks` prepares the data, and `peaks` searches
them. Where it is quicker, `screening` first finds the few times that need a search. This module puts those
together for one group, and `running` loops over the groups and the data.

To *de-chirp* is to take one Newtonian chirp's phase out of both data and templates, which leaves the overlaps
as they were but makes the filters short. A block's *coarse series* is its SNR from the lower frequencies
alone, at the low sample rate that those need. `grouping` explains both, and `kernels.lanes` the SIMD lanes.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from skymax.filter.blocks import Blocking, Dechirper
from skymax.filter.grouping import FADE_HZ, PLAIN_DATA_COST, PLAIN_OVERHEAD, Group, Grouper, newtonian_phase
from skymax.filter.packing import interpolator, mean_spectrum, packed_templates
from skymax.filter.peaks import BlockSpectra, find_peaks
from skymax.filter.screening.screen import Screen
from skymax.filter.transform import plan
from skymax.filter.triggers import Triggers
from skymax.kernels.fast_math import F32
from skymax.kernels.lanes import LANES
from skymax.physics.grid import Grid, NoiseBand
from skymax.physics.parameters import Array
from skymax.strain.segments import within
from skymax.strain.whitened import Excerpt
from skymax.waveforms.failures import Failures
from skymax.waveforms.filters import make_filters
from skymax.waveforms.snr_rule import SnrRule
from skymax.waveforms.templates import Templates
from skymax.waveforms.waves import polarisations, was_made

# A template may have this share of its power outside its group's times, and loses at most that share of SNR.
_MOST_SPILLED = 2e-3
# Costs in the units of `Group.work`, which only decide which way is quicker: to make one sample of the
# de-chirped series ready for a screened group, and to design a screen, for each filter.
_SCREENED_DATA_COST, _DESIGN_COST = 50, 170_000
_FEWEST_SCREENED = 64  # filters; fewer would leave most of the lanes without a parent
_MOST_SAVED = 0.6  # a screen is designed only if it would pay when it saves this share of the plain work


class Filter:
    """Filters some excerpts of whitened data with one group of templates after another.

    threshold: the least SNR of a trigger, for a template of one filter
    window: a trigger has no louder peak of its template within this many seconds
    lost: the share of the triggers in Gaussian noise that may be lost, for speed
    failures: counts the templates that their model cannot make
    """

    def __init__(
        self,
        templates: Templates,
        band: NoiseBand,
        excerpts: list[Excerpt],
        threshold: float,
        window: float,
        lost: float,
        failures: Failures,
    ) -> None:
        self._templates, self._band, self._excerpts = templates, band, excerpts
        self._threshold, self._window, self._failures = float(threshold), float(window), failures
        self._lost, self._dechirper = lost, Dechirper(band)
        failures.expected += len(templates)

    def groups(self, seconds: float = 0.0) -> Iterator[tuple[Group, Screen | None]]:
        """Share out all the templates into groups, each with its screen, or None if that would not pay.

        The choice goes by a fixed model of the costs, and never by the clock, so that a run can be repeated.

        seconds: of all the data that will share the groups, if there are more than these excerpts
        """
        grouper, is_plain = Grouper(self._templates, self._band), np.ones(len(self._templates), bool)
        seconds, rate = seconds or sum(excerpt.duration for excerpt in self._excerpts), self._dechirper.rate
        for group in grouper.to_screen():
            members, plain = self._templates[group.rows], grouper.plain(group.rows)
            filters = len(members) * group.filter_count
            if filters < _FEWEST_SCREENED or any(model.is_slow for model, _ in members.by_model()):
                continue
            work = PLAIN_OVERHEAD * sum(each.work for each in plain)
            extra = rate * (_SCREENED_DATA_COST - PLAIN_DATA_COST * len(plain))
            designing = _DESIGN_COST * filters / seconds
            if designing + extra > _MOST_SAVED * work:
                continue
            if (screen := self.screen(group)) and screen.cost + extra < work:
                is_plain[group.rows] = False
                yield group, screen
        yield from ((group, None) for group in grouper.plain(is_plain))

    def screen(self, group: Group) -> Screen | None:
        """Design a screen for one of `Grouper.to_screen`'s groups, whether it pays or not."""
        members, (rule, threshold) = self._templates[group.rows], self._rule_and_threshold(group)
        return Screen.of(members, rule, threshold, group, self._dechirper, self._lost)

    def adapted(self, group: Group, screen: Screen | None) -> Screen | None:
        """Return a `group`'s `screen` from other noise, fitted to this noise, or else a new one."""
        return screen and (screen.for_noise(self._dechirper) or self.screen(group))

    def _rule_and_threshold(self, group: Group) -> tuple[SnrRule, float]:
        rule = group.rule_of(self._templates)
        return rule, float(rule.equivalent_threshold(self._threshold, group.filter_count))

    def run(self, group: Group, screen: Screen | None = None, is_first_try: bool = True) -> list[Triggers]:
        """Return the `group`'s triggers in each excerpt.

        The data's blocks are made once. The templates then meet them a few at a time, as many as fill the
        SIMD lanes. Those that prove too long for the group's blocks are filtered again in a widened group,
        for which `is_first_try` is false, so that their failures are not counted twice.
        """
        rule, threshold = self._rule_and_threshold(group)
        grid, to_filter = self._filter_grid(group)
        # Up to eight templates, spread through the group, stand for it in the design of the interpolator.
        examples = self._templates[group.rows[:: 1 + len(group.rows) // 8]]
        taps, unexplained = interpolator(mean_spectrum(examples, grid, group.points))
        prepared = [self._blocks(excerpt, group, screen, len(grid), taps) for excerpt in self._excerpts]
        # If the screen has left no block to search, the templates need no coarse filters.
        coarse_points = group.points if any(blocks.searched for blocks, _ in prepared) else 0
        peaks_by_excerpt: list[list[Array]] = [[] for _ in self._excerpts]
        too_long: list[Array] = [np.empty(0, int)]
        for places, waves, spilling in self._made_in_lots(group, grid, is_first_try):
            too_long.append(group.rows[spilling])
            sigma, scatter = rule.sigma(waves), screen.scatter[places] if screen else np.zeros(len(places))
            packed = packed_templates(
                waves, to_filter, coarse_points, rule, threshold, self._lost, unexplained, scatter
            )
            for excerpt_peaks, (blocks, screened) in zip(peaks_by_excerpt, prepared, strict=True):
                passed = _peaks_of(screened, places)
                peaks = find_peaks(packed, blocks, plan(group.points), threshold, self._window, passed)
                # Column 0 changes from the template's place in `packed` to its row in the bank.
                lanes = peaks[:, 0].astype(int)
                peaks[:, 0] = group.rows[places[lanes]]
                excerpt_peaks.append(np.column_stack([peaks, sigma[lanes]]))
        triggers = list(map(self._triggers, map(np.concatenate, peaks_by_excerpt), self._excerpts))
        if not len(again := np.concatenate(too_long)):
            return triggers
        del blocks, prepared
        retried = self.run(group.widened(again), is_first_try=False)
        return [Triggers.join(list(pair)) for pair in zip(triggers, retried, strict=True)]

    def _filter_grid(self, group: Group) -> tuple[Grid, Array]:
        """Return the grid of a `group`'s blocks, and `Dechirper.filter_grid`'s factor, as (Re and Im, bin).

        The grid covers both the coarse series and the whole band, in a multiple of `LANES` bins.
        """
        dechirper = self._dechirper
        full_band = LANES * int(np.ceil((dechirper.f_stop - dechirper.f_start) * group.duration / LANES))
        edges = dechirper.edges(group.duration, max(group.points, full_band))
        grid, factor = dechirper.filter_grid(edges, group.chirp_time)
        return grid, np.array([factor.real, factor.imag], F32)

    def _made_in_lots(self, group: Group, grid: Grid, counts_failures: bool) -> Iterator[tuple[Array, ...]]:
        """Make a `group`'s templates on the `grid`, in lots that fill the SIMD lanes.

        Each lot is the places in the group of its usable templates, their waveforms, and the places of any
        that are too long for the group's blocks. Templates that could not be made are dropped.
        """
        # A vectorised model's group was sized from its exact phases, and no waveform outlasts its duration.
        members, f_lower = self._templates[group.rows], self._band.f_lower
        is_vectorised = all(model.is_vectorised for model, _ in members.by_model())
        is_known_to_fit = (is_vectorised and f_lower - self._dechirper.f_start >= FADE_HZ) or (
            -group.early > 2 * members.durations(f_lower).max() + 2
        )
        in_band, size = int(np.searchsorted(grid.frequencies, f_lower)), LANES // group.filter_count
        for start in range(0, len(members), size):
            places = np.arange(start, min(start + size, len(members)))
            waves = members[places].sample(grid)
            is_made = was_made(waves[..., in_band:])
            if counts_failures:
                self._failures.record("template", members.binaries[places], is_made)
            places, waves = (places, waves) if is_made.all() else (places[is_made], waves[is_made])
            if is_known_to_fit:
                yield places, waves, places[:0]
            else:
                spills = self._spilled_share(waves, grid, group) > _MOST_SPILLED
                yield places[~spills], waves[~spills], places[spills]

    def _spilled_share(self, waves: Array, grid: Grid, group: Group) -> Array:
        """Return the share of each de-chirped template's power that lies outside its group's times.

        The group's times are `early` to `late`. What wraps round a block lands all over it, so the power that
        falls outside them is scaled up to the whole block. Only the coarse band is examined. The result is
        (template,). For filters that add in quadrature, it is the sum of their shares.

        waves: (template, Re and Im of each basis waveform, frequency), on the `grid` of a block
        """
        # A sharp start would ring throughout, so this check fades the band's first hertz in.
        fade = np.sin(np.clip(grid.frequencies - self._band.f_lower, 0, FADE_HZ) * np.pi / (2 * FADE_HZ)) ** 2
        chirp = group.chirp_time * newtonian_phase(grid.frequencies, self._band.f_lower)
        dechirp = (fade * np.exp(1j * chirp)).astype(np.complex64)
        count = min(len(grid), group.points)
        filters = polarisations(make_filters(waves, self._templates.rule)[0][..., :count]) * dechirp[:count]
        power = (np.abs(fft.ifft(filters, norm="ortho", overwrite_x=True)) ** 2).sum(axis=1)
        since_early = (np.arange(count) / count * group.duration - group.early) % group.duration
        outside = since_early > group.late - group.early
        return power @ outside / outside.mean()

    def _triggers(self, peaks: Array, excerpt: Excerpt) -> Triggers:
        """Turn an excerpt's peaks into clustered triggers, and keep those that lie in its segments.

        peaks: (peak, column): the template's row, the seconds from the excerpt's start, the SNR, Re and Im of
            each filter's output, and σ
        """
        seconds = peaks[:, 1] % excerpt.duration
        # The blocks were moved down in frequency, which turned the overlaps back by this much.
        turn, rule = np.exp(2j * np.pi * self._dechirper.f_start * seconds), self._templates.rule
        overlaps = (peaks[:, 3:-1:2] + 1j * peaks[:, 4:-1:2]) * turn[:, None]
        # Every trigger gets the bank's full number of filters, and outputs that give exactly its SNR.
        overlaps = np.pad(overlaps, ((0, 0), (0, rule.most_filters - overlaps.shape[1])))
        overlaps *= peaks[:, 2:3] / rule.snr(overlaps, axis=1)[:, None]
        rows, snr, sigma = peaks[:, 0].astype(np.int32), peaks[:, 2].astype(F32), peaks[:, -1].astype(F32)
        triggers = Triggers(rows, excerpt.start + seconds, snr, overlaps.astype(np.complex64), sigma)
        triggers = triggers.clustered(self._window)
        return triggers[within(triggers.end_time, excerpt.segments)]

    def _blocks(
        self, excerpt: Excerpt, group: Group, screen: Screen | None, bins: int, taps: Array
    ) -> tuple[BlockSpectra, Array]:
        """Return the spectra of the blocks that the `group` needs of an excerpt, and what passed its screen.

        Without a screen every block is searched. With one, only the blocks near a loud transient are
        searched, and others are made only if they hold a peak to refine. The peaks are as `find_peaks` takes
        them, but have their templates' places in the whole group, by which they are sorted.

        bins: the number in each spectrum
        taps: from `interpolator`, which are only passed on
        """
        series, rate = self._dechirper.series(excerpt, group.chirp_time), self._dechirper.rate
        blocking = Blocking.of(rate, group.duration, group.early, group.late)
        peaks, searched, step_s = np.empty((0, 3)), blocking.covering(series), blocking.step / rate
        if screen:
            narrow = self._dechirper.series(excerpt, group.chirp_time, screen.blocking.rate)
            peaks, spoilt = screen.run(narrow, rate)
            # A spoilt time is shorter than a block, but the last block may be short enough to lie within it.
            wraps = (spoilt[:, 0] > spoilt[:, 1]).any()
            searched = np.union1d(spoilt // step_s, searched[-1:] if wraps else []).astype(int)
            peaks = peaks[~np.isin(peaks[:, 1] // step_s, searched)]
        others, row = np.unique((peaks[:, 1] // step_s).astype(int), return_inverse=True)
        peaks = np.column_stack([peaks, len(searched) + row])
        numbers = np.concatenate([searched, others])
        times = float(group.duration), step_s, blocking.lead / rate
        spectra = blocking.spectra(series, numbers, bins)
        blocks = BlockSpectra(spectra, numbers, len(searched), *times, rate, taps)
        return blocks, peaks[np.argsort(peaks[:, 0], kind="stable")]


def _peaks_of(screened: Array, places: Array) -> Array:
    """Return the `screened` peaks of the templates at these rising `places`, numbered as they are there."""
    if not len(screened) or not len(places):
        return screened[:0]
    first, end = np.searchsorted(screened[:, 0], [places[0], places[-1] + 1])
    peaks = screened[first:end].copy()
    lanes = np.searchsorted(places, peaks[:, 0])
    is_wanted, peaks[:, 0] = places[lanes] == peaks[:, 0], lanes
    return peaks[is_wanted]
