"""The step that turns a piece of the strain into whitened blocks."""

import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skymax.errors import InputError
from skymax.filter.blips import find_blips
from skymax.filter.blocks import Block
from skymax.formats.search_files import Piece, write_piece
from skymax.physics.parameters import Array
from skymax.stages.data import refuse_copies
from skymax.stages.quiet import quietly
from skymax.stages.search.job import Search
from skymax.strain.cells import CELL_S, cell_span
from skymax.strain.conditioning import condition
from skymax.strain.drift import steadied
from skymax.strain.segment import Whitened
from skymax.strain.series import Strain, runs
from skymax.strain.spans import merged, shared, without

# After a gap this long (s) the noise may be another, so each stretch that has enough gets its own PSD.
_LONG_GAP_S, _ENOUGH_S = 30, 128
_AFTER_S, _OVERLAP_S = (
    16,
    1.0,
)  # what a block keeps after its cell, and how far its triggers reach into the next
# A loud peak is a signal if another detector has a blip of this SNR, this near (s), in this much data (s).
_PARTNER_SNR, _PARTNER_S, _PARTNER_DATA_S = 7.5, 0.08, 64
_log = logging.getLogger(__name__)


def condition_piece(search: Search, piece: int) -> None:
    plan, found = search.plan, Piece({name: [] for name in search.detectors}, [])
    for cell in plan.cells_in(piece):
        around = {name: own for name in search.detectors if (own := _around(search, name, cell))}
        strains = {name: strain for name, (strain, _) in around.items()}
        for name, (strain, stretches) in around.items():
            for start, end in stretches.tolist():
                try:
                    block = _block(search, name, cell, strain.cropped(start, end), strains)
                    found.blocks[name] += [block] * bool(len(block.spans))
                except InputError as error:
                    found.failures.append(
                        (name, max(start, cell * CELL_S), min(end, (cell + 1) * CELL_S), str(error))
                    )
        # A signal without noise may well be the same in both.
        noisy = {
            name for name, own in found.blocks.items() if any(not block.whitened.noiseless for block in own)
        }
        for pair in itertools.combinations(strains, 2):
            if noisy & set(pair):
                refuse_copies({plan.strain[name].label(*cell_span(cell)[0]): strains[name] for name in pair})
    if len(plan.pieces) == 1 and found.failures and sum(map(bool, found.blocks.values())) < 2:
        raise InputError(found.failures[0][-1])
    for _, start, end, cause in found.failures:
        _log.warning("GPS %.0f to %.0f is left out: %s", start, end, cause)
    write_piece(plan.path("data", piece), found, search.provenance("data", piece))


def _around(search: Search, detector: str, cell: int) -> tuple[Strain, Array] | None:
    """The cell with margins, wider if it holds too little for a good PSD. And the spans for each PSD."""
    ((start, end),), index = cell_span(cell), search.plan.strain[detector]
    for margin in (_AFTER_S + 8, CELL_S // 2):
        if not (read := index.read(start - max(margin, search.lead + 8), end + margin)):
            return None
        strain = read
        if search.config.data.quality_category and (failed := _failed(strain, range(1, 2))).size:
            strain = replace(strain, samples=strain.samples.copy())
            for first, last in failed:
                strain.cropped(first, last).samples[:] = np.nan
        has_noise = np.isfinite(strain.samples) & (strain.samples != 0)
        spans = merged(strain.start + runs(has_noise) / strain.sample_rate, _LONG_GAP_S)
        if (np.diff(_reaching(spans, cell)) >= CELL_S // 2).all():
            break
    if search.config.data.psd == "estimate" and (np.diff(spans) >= _ENOUGH_S).any():
        return strain, _stretches(spans, cell)
    # Zeros may be a gap, or the silence around a simulated signal. Conditioning tells which.
    present = strain.start + runs(np.isfinite(strain.samples)) / strain.sample_rate
    return strain, _reaching(merged(present, strain.duration), cell)


def _failed(strain: Strain, categories: range) -> Array:
    return merged([flag[:2] for flag in strain.quality_flags if flag.category in categories])


def _reaching(spans: Array, cell: int) -> Array:
    ((start, end),) = cell_span(cell)
    return spans[(spans[:, 1] > start) & (spans[:, 0] < end)]


def _stretches(spans: Array, cell: int) -> Array:
    """Of those that reach into the cell, each one that is too short is joined to the nearest that is not."""
    own, long = _reaching(spans, cell), spans[np.diff(spans)[:, 0] >= _ENOUGH_S]
    nearest = long[np.maximum(long[:, 0] - own[:, 1:], own[:, :1] - long[:, 1]).argmin(axis=1)]
    return merged(np.column_stack([np.minimum(own, nearest)[:, 0], np.maximum(own, nearest)[:, 1]]))


def _whitened(
    search: Search, detector: str, strain: Strain, is_signal: Callable[[float], bool] | None = None
) -> Whitened:
    """Without `is_signal`, nothing is gated."""
    noise, data = search.config.noise, search.config.data
    curve = None if data.psd == "estimate" else search.context.band(detector).curve
    name = search.plan.strain[detector].label(strain.start, strain.start + strain.duration)
    threshold = data.gate_threshold if is_signal else np.inf
    return condition(
        strain, noise.f_lower, noise.f_upper, curve, data.psd_segment, threshold, name, is_signal or bool
    )


def _is_seen_elsewhere(search: Search, others: dict[str, Strain], time: float) -> bool:
    for name, strain in others.items():
        try:
            with quietly():
                whitened = _whitened(
                    search, name, strain.cropped(time - _PARTNER_DATA_S, time + _PARTNER_DATA_S)
                )
        except InputError:
            continue
        near = shared([whitened.spans, time + _PARTNER_S * np.array([[-1, 1]])])
        if (find_blips(replace(whitened, spans=near)).snr >= _PARTNER_SNR).any():
            return True
    return False


def _block(search: Search, detector: str, cell: int, strain: Strain, strains: dict[str, Strain]) -> Block:
    others, data = {name: own for name, own in strains.items() if name != detector}, search.config.data
    whitened = _whitened(search, detector, strain, partial(_is_seen_elsewhere, search, others))
    whitened = steadied(whitened) if data.psd == "estimate" else whitened
    flagged = _failed(strains[detector], range(1, data.quality_category + 1))
    removed = {"gate": whitened.gates, "quality flag": flagged, "veto": search.plan.vetoes[detector]}
    live = without(
        shared([whitened.spans, cell_span(cell, _OVERLAP_S)]), np.concatenate(list(removed.values()))
    )
    # Whole seconds from the old start, so that the variance keeps its clock.
    ((start, end),), series = cell_span(cell), whitened.series
    skipped = max(int(start - search.lead - series.start), 0)
    series = series.cropped(series.start + skipped, end + _AFTER_S)
    variance = whitened.variance[min(skipped, len(whitened.variance) - 1) :]
    whitened = replace(
        whitened,
        series=replace(series, samples=series.samples.astype(np.float32)),
        spans=live,
        variance=variance,
    )
    inside = shared([cell_span(cell), np.array([[strain.start, strain.start + strain.duration]])])
    return Block(
        cell, whitened, find_blips(whitened), {why: shared([own, inside]) for why, own in removed.items()}
    )
