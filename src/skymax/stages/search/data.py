"""The step that turns a piece of the strain into whitened blocks."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skymax.errors import InputError
from skymax.filter.chunks import ChunkData
from skymax.filter.triggers import Triggers
from skymax.formats.search_files import ConditionedBatch, write_batch
from skymax.physics.network import LEAST_DETECTORS
from skymax.physics.parameters import Array
from skymax.stages.conditioning import refuse_copies, whiten, without_bad_data, without_glitches
from skymax.stages.search.job import Search
from skymax.strain.bad_data import FOUND_CAUSES, Screened
from skymax.strain.chunks import CHUNK_S, chunk_segment
from skymax.strain.segments import merged, shared
from skymax.strain.series import runs

# After a gap this long (s) the noise may be another, so each stretch that has enough gets its own PSD.
_LONG_GAP_S, _ENOUGH_S = 30, 128
_AFTER_S = 16  # a block keeps this much after its cell
_OVERLAP_S = 1.0  # and its triggers reach this far into the cells beside it
_log = logging.getLogger(__name__)


def condition_batch(search: Search, batch: int) -> None:
    plan, found = search.plan, ConditionedBatch({name: [] for name in search.detectors}, [], [])
    for chunk in plan.chunks_in(batch):
        around = {name: own for name in search.detectors if (own := _around(search, name, chunk))}
        strains = {name: screened.strain for name, (screened, _) in around.items()}
        for name, (screened, stretches) in around.items():
            found.bad_data.extend(_listed(search, name, chunk, screened))
            for start, end in stretches.tolist():
                try:
                    chunk_data = _chunk_data(search, name, chunk, screened, (start, end))
                    found.parts[name] += [chunk_data] * bool(len(chunk_data.segments))
                except InputError as error:
                    found.failures.append(
                        (name, max(start, chunk * CHUNK_S), min(end, (chunk + 1) * CHUNK_S), str(error))
                    )
        noisy = {
            name
            for name, own in found.parts.items()
            if any(not chunk_data.whitened.noiseless for chunk_data in own)
        }
        labels = {name: plan.strain[name].label(*chunk_segment(chunk)[0]) for name in strains}
        refuse_copies(strains, labels, noisy)
    if len(plan.batches) == 1 and found.failures and sum(map(bool, found.parts.values())) < LEAST_DETECTORS:
        raise plan.no_shared_time(failure=found.failures[0][-1])
    for _, start, end, cause in found.failures:
        _log.warning("GPS %.0f to %.0f is left out: %s", start, end, cause)
    write_batch(plan.path("data", batch), found, search.provenance("data", batch))


def _listed(
    search: Search, detector: str, chunk: int, screened: Screened
) -> list[tuple[str, float, float, str]]:
    """The bad data in the cell, each with its cause. Those that nobody had marked draw a warning."""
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
    (start, end), *more = segments
    return f"GPS {start:.3f} to {end:.3f}" + f", and {len(more)} more" * bool(more)


def _around(search: Search, detector: str, chunk: int) -> tuple[Screened, Array] | None:
    """The cell with margins, wider if it holds too little for a good PSD. And the spans for each PSD."""
    ((start, end),), index = chunk_segment(chunk), search.plan.strain[detector]
    for margin in (_AFTER_S + 8, CHUNK_S // 2):
        if not (read := index.read(start - max(margin, search.lead + 8), end + margin)):
            return None
        screened = without_bad_data(search.context, detector, read, search.plan.removed[detector])
        strain = screened.strain
        is_noise = np.isfinite(strain.samples) & (strain.samples != 0)
        segments = merged(strain.start + runs(is_noise) / strain.sample_rate, _LONG_GAP_S)
        if (np.diff(_reaching(segments, chunk)) >= CHUNK_S // 2).all():
            break
    if search.config.data.psd == "estimate" and (np.diff(segments) >= _ENOUGH_S).any():
        return screened, _stretches(segments, chunk)
    # Zeros may be a gap, or the silence around a simulated signal. Conditioning tells which.
    present = strain.start + runs(np.isfinite(strain.samples)) / strain.sample_rate
    return screened, _reaching(merged(present, strain.duration), chunk)


def _reaching(segments: Array, chunk: int) -> Array:
    ((start, end),) = chunk_segment(chunk)
    return segments[(segments[:, 1] > start) & (segments[:, 0] < end)]


def _stretches(segments: Array, chunk: int) -> Array:
    """Of those that reach into the cell, each one that is too short is joined to the nearest that is not."""
    own, long = _reaching(segments, chunk), segments[np.diff(segments)[:, 0] >= _ENOUGH_S]
    nearest = long[np.maximum(long[:, 0] - own[:, 1:], own[:, :1] - long[:, 1]).argmin(axis=1)]
    return merged(np.column_stack([np.minimum(own, nearest)[:, 0], np.maximum(own, nearest)[:, 1]]))


def _chunk_data(
    search: Search, detector: str, chunk: int, screened: Screened, span: tuple[float, float]
) -> ChunkData:
    """From the part of the strain in that GPS `span`."""
    name = search.plan.strain[detector].label(*span)
    whitened = whiten(search.context, detector, screened.strain.cropped(*span), screened.holes, name)
    # Whole seconds from the old start, so that every excerpt keeps its clock.
    ((start, end),) = chunk_segment(chunk)
    series = whitened.series.cropped(whitened.floor_to_second(start - search.lead), end + _AFTER_S)
    segments = shared([whitened.segments, np.array([[series.start, series.start + series.duration]])])
    none = Triggers.join([])
    chunk_data = ChunkData(chunk, replace(whitened, series=series, segments=segments), none, none, {})
    if not len(chunk_data.segments):
        return chunk_data
    chunk_data = cleaned(search, chunk_data, follows_noise=search.config.data.psd == "estimate")
    if len(gates := chunk_data.removed["gate"]):
        _log.info("%s: gated %s", name, _first_of(gates.tolist()))
    return chunk_data


def cleaned(search: Search, chunk_data: ChunkData, follows_noise: bool) -> ChunkData:
    """Without its glitches, and with its wavelets. See `clean`."""
    whitened, wavelets, glitches, masks = without_glitches(search.context, chunk_data.whitened, follows_noise)
    series = replace(whitened.series, samples=whitened.series.samples.astype(np.float32))
    segments = shared([whitened.segments, chunk_segment(chunk_data.chunk, _OVERLAP_S)])
    removed = {
        cause: shared([own, chunk_segment(chunk_data.chunk)])
        for cause, own in (("gate", whitened.gates), ("long glitch", masks))
    }
    return ChunkData(
        chunk_data.chunk, replace(whitened, series=series, segments=segments), wavelets, glitches, removed
    )
