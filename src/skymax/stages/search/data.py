"""A search's `data` step, which screens, whitens and cleans one batch of chunks of the strain.

A chunk usually gives one `ChunkData` for each detector. Long gaps cut it into *stretches*, each with a
separate PSD and `ChunkData`.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import ConditionedBatch, write_batch
from skymax.physics.parameters import Array
from skymax.stages.conditioning import refuse_copies, whiten, without_bad_data, without_glitches
from skymax.stages.search.job import Search
from skymax.strain.bad_data import FOUND_CAUSES, Screened
from skymax.strain.chunks import CHUNK_S, chunk_segment
from skymax.strain.segments import merged, shared
from skymax.strain.series import runs

# After a gap of _LONG_GAP_S the noise may have changed, so each stretch of _ENOUGH_FOR_PSD_S or more gets a
# PSD.
_LONG_GAP_S, _ENOUGH_FOR_PSD_S = 30, 128
_AFTER_S = 16  # a `ChunkData` keeps this much data after its chunk
_OVERLAP_S = 1.0  # a `ChunkData`'s triggers reach this far into the chunks beside it
_PADDING_S = 8  # of strain that is read beyond what is kept, at each end
_log = logging.getLogger(__name__)


def condition_batch(search: Search, batch: int) -> None:
    """Do one job of the step. A stretch that cannot be conditioned is left out, with a warning.

    Raises `InputError` if two detectors hold the same noise, or if this is the search's only batch and such
    failures leave it too few detectors.
    """
    plan, output = search.plan, ConditionedBatch({name: [] for name in search.detectors}, [], [])
    for chunk in plan.chunks_in(batch):
        around = {name: read for name in search.detectors if (read := _read_around(search, name, chunk))}
        for name, (screened, stretches) in around.items():
            output.bad_data.extend(_bad_data_rows(search, name, chunk, screened))
            for start, end in stretches.tolist():
                try:
                    chunk_data = _condition_stretch(search, name, chunk, screened, (start, end))
                    if len(chunk_data.segments):
                        output.stretches[name].append(chunk_data)
                except InputError as error:
                    in_chunk = max(start, chunk * CHUNK_S), min(end, (chunk + 1) * CHUNK_S)
                    output.failures.append((name, *in_chunk, str(error)))
        noisy = {
            name
            for name in output.stretches
            for data in output.stretches[name]
            if not data.whitened.noiseless
        }
        labels = {name: plan.strain[name].label(*chunk_segment(chunk)[0]) for name in around}
        refuse_copies({name: screened.strain for name, (screened, _) in around.items()}, labels, noisy)
    if (
        len(plan.batches) == 1
        and output.failures
        and sum(map(bool, output.stretches.values())) < plan.least_detectors
    ):
        raise plan.no_shared_time(failure=output.failures[0][-1])
    for _, start, end, cause in output.failures:
        _log.warning("GPS %.0f to %.0f is left out: %s", start, end, cause)
    write_batch(plan.path("data", batch), output, search.provenance("data", batch))


def _bad_data_rows(search: Search, detector: str, chunk: int, screened: Screened) -> list[tuple[Any, ...]]:
    """List a chunk's bad data as (detector, GPS start, GPS end, cause), and warn of any unmarked."""
    inside = shared([chunk_segment(chunk), search.plan.strain[detector].segments])
    rows = [
        (detector, start, end, cause)
        for cause, segments in screened.by_cause.items()
        for start, end in shared([segments, inside]).tolist()
    ]
    for cause in FOUND_CAUSES:
        if segments := [row[1:3] for row in rows if row[3] == cause]:
            _log.warning("%s: left out as %s: %s", detector, cause, _first_of(segments))
    return rows


def _first_of(segments: Sequence[Sequence[float]]) -> str:
    """Describe some `segments` for a message, by the first one and a count of the others."""
    (start, end), *others = segments
    return f"GPS {start:.3f} to {end:.3f}" + (f", and {len(others)} more" if others else "")


def _read_around(search: Search, detector: str, chunk: int) -> tuple[Screened, Array] | None:
    """Read and screen one detector's `chunk` with margins, which widen if it holds too little for a good PSD.

    Returns the screened strain, and the GPS segments of its stretches, which each get one PSD. Returns None
    if there is no strain.
    """
    ((start, end),), index = chunk_segment(chunk), search.plan.strain[detector]
    # The wide margin is read only if some stretch of noise in the chunk is shorter than half a chunk.
    for margin in (_AFTER_S + _PADDING_S, CHUNK_S // 2):
        if not (read := index.read(start - max(margin, search.lead_in_s + _PADDING_S), end + margin)):
            return None
        screened = without_bad_data(search.context, detector, read, search.plan.removed[detector])
        strain = screened.strain
        is_noise = np.isfinite(strain.samples) & (strain.samples != 0)
        segments = merged(strain.start + runs(is_noise) / strain.sample_rate, _LONG_GAP_S)
        if (np.diff(_overlapping(segments, chunk)) >= CHUNK_S // 2).all():
            break
    if search.config.data.psd == "estimate" and (np.diff(segments) >= _ENOUGH_FOR_PSD_S).any():
        return screened, _psd_stretches(segments, chunk)
    # Zeros may be a gap, or the silence around a simulated signal. Conditioning tells which, so here all
    # the samples that are present are joined into one stretch, however long their gaps.
    present = strain.start + runs(np.isfinite(strain.samples)) / strain.sample_rate
    return screened, _overlapping(merged(present, strain.duration), chunk)


def _overlapping(segments: Array, chunk: int) -> Array:
    """The `segments` that reach into the `chunk`, uncut."""
    ((start, end),) = chunk_segment(chunk)
    return segments[(segments[:, 1] > start) & (segments[:, 0] < end)]


def _psd_stretches(segments: Array, chunk: int) -> Array:
    """The `segments` that overlap the `chunk`. One too short for a PSD joins the nearest long one."""
    near, long = _overlapping(segments, chunk), segments[np.diff(segments)[:, 0] >= _ENOUGH_FOR_PSD_S]
    # The maximum is the gap between two segments, (near, long). It is negative between a long one and itself,
    # which therefore stays as it is. Each segment then grows to take in its nearest.
    nearest = long[np.maximum(long[:, 0] - near[:, 1:], near[:, :1] - long[:, 1]).argmin(axis=1)]
    return merged(np.column_stack([np.minimum(near, nearest)[:, 0], np.maximum(near, nearest)[:, 1]]))


def _condition_stretch(
    search: Search, detector: str, chunk: int, screened: Screened, stretch: tuple[float, float]
) -> ChunkData:
    """Whiten the strain in the GPS range `stretch`, crop it to the `chunk` with margins, and clean it."""
    name = search.plan.strain[detector].label(*stretch)
    whitened = whiten(search.context, detector, screened.strain.cropped(*stretch), screened.holes, name)
    # Whole seconds from the old start, so that every excerpt keeps its clock.
    ((start, end),) = chunk_segment(chunk)
    series = whitened.series.cropped(whitened.floor_to_second(start - search.lead_in_s), end + _AFTER_S)
    segments = shared([whitened.segments, np.array([[series.start, series.start + series.duration]])])
    # The wavelet triggers, the glitches and the removed times stay empty until `cleaned` finds them.
    none = Triggers.join([])
    chunk_data = ChunkData(chunk, replace(whitened, series=series, segments=segments), none, none, {})
    if not len(chunk_data.segments):
        return chunk_data
    chunk_data = cleaned(search, chunk_data, follows_noise=search.config.data.psd == "estimate")
    if len(gates := chunk_data.removed["gate"]):
        _log.info("%s: gated %s", name, _first_of(gates.tolist()))
    return chunk_data


def cleaned(search: Search, chunk_data: ChunkData, follows_noise: bool) -> ChunkData:
    """Return `chunk_data` with its glitches removed, its wavelet triggers found, and its samples in float32.

    follows_noise: whether to correct for PSD drift and wandering lines too: see `filter.cleaning.clean`
    """
    whitened, wavelets, glitches, masks = without_glitches(search.context, chunk_data.whitened, follows_noise)
    chunk, whole_chunk = chunk_data.chunk, chunk_segment(chunk_data.chunk)
    series = replace(whitened.series, samples=whitened.series.samples.astype(np.float32))
    segments = shared([whitened.segments, chunk_segment(chunk, _OVERLAP_S)])
    removed = {"gate": shared([whitened.gates, whole_chunk]), "long glitch": shared([masks, whole_chunk])}
    return ChunkData(chunk, replace(whitened, series=series, segments=segments), wavelets, glitches, removed)
