"""Places a bank for the noise of the strain that is to be searched, when the user gives none.

The bank and its noise curve are kept in the search's `work` folder. A later search there uses them again if
its noise is much the same, so that adding strain does not have everything filtered again.
"""

import contextlib
import io
import logging
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from skymax.errors import InputError
from skymax.formats.atomic import write_text
from skymax.formats.config import override
from skymax.formats.documents import plain
from skymax.formats.hdf import read_hdf
from skymax.formats.records import recorded_settings
from skymax.formats.search_folder import require_work_replaceable
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array
from skymax.stages import dependencies
from skymax.stages.bank.placing import place
from skymax.stages.conditioning import whiten, without_bad_data
from skymax.stages.context import Context, with_curve
from skymax.stages.quiet import quietly
from skymax.stages.search.plan import MEMO_FILE, Plan
from skymax.strain.segments import seconds_in
from skymax.waveforms.bank_kinds import BANK_KINDS

_CURVE_FILE = "bank-psd.txt"
_SAMPLES, _SAMPLE_S = 5, 128  # each detector's noise is measured in this many places, for up to this long
_POINTS, _SMOOTHED_POINTS = 400, 9  # of the curve, even in ln f; a median over 7% in frequency hides lines
_DEEPEST = 1e-4  # no part of the band gets less than this share of the best 1 / PSD
_ALIKE = 0.995  # two curves are much the same if an inspiral, whitened by each, has this match
_log = logging.getLogger(__name__)


def placed_banks(plan: Plan) -> list[Path]:
    """Return the files of the banks that the space's `searched_bank` calls for, placing any that it must."""
    context, work = plan.context, plan.folder / "work"
    paths = {kind: work / f"bank-{kind}.hdf" for kind in context.space.searched_kinds}
    require_work_replaceable(paths.values(), work / MEMO_FILE)
    curve = _kept_curve(work / _CURVE_FILE, _typical_psd(plan))
    in_noise = Context(override(context.config, with_curve(context.config, str(curve), None)), context.name)
    is_stale = False
    for kind, path in paths.items():
        if given := context.space.bank(kind).bank:
            paths[kind] = Path(given)
        elif is_stale or not _is_placed(path, in_noise, kind):
            _log.info("placing a bank for these data's noise, over the space %s", context.name)
            seeds = [paths[seed]] if (seed := BANK_KINDS[kind].seed_kind) else []
            place(in_noise, kind, path, seed_banks=seeds)
            is_stale = True  # any bank that this one seeds must follow it
    return list(paths.values())


def _is_placed(path: Path, context: Context, kind: str) -> bool:
    with contextlib.suppress(InputError), read_hdf(path) as file:
        wanted = dependencies.fill(context.config, context.name, kind)
        return plain(wanted).items() <= recorded_settings(file).items()
    return False


def _kept_curve(path: Path, table: Array) -> Path:
    """Write the `table` of frequency and PSD to `path`, unless a curve that is much the same is there."""
    with contextlib.suppress(OSError, ValueError):
        kept = np.loadtxt(path, ndmin=2)
        if kept.shape == table.shape and np.allclose(kept[:, 0], table[:, 0]):
            # The points are even in ln f, so an inspiral's power at each goes as f^(-4/3) / PSD.
            old, new = (np.sqrt(each[:, 0] ** (-4 / 3) / each[:, 1]) for each in (kept, table))
            if old @ new > _ALIKE * np.linalg.norm(old) * np.linalg.norm(new):
                return path
    text = io.StringIO()
    np.savetxt(text, table, header="frequency (Hz), and the PSD (1/Hz) in which the bank was placed")
    write_text(path, text.getvalue())
    return path


def _typical_psd(plan: Plan) -> Array:
    """Return a smooth PSD for the whole network, as columns of frequency (Hz) and PSD.

    It is the harmonic mean of the detectors' median PSDs, weighted by their time, since a network's squared
    SNR is the sum of theirs.
    """
    noise = plan.context.config.noise
    frequencies = np.geomspace(noise.f_lower, noise.f_upper, _POINTS)
    inverses, seconds, failures = [], [], []
    for detector, segments in plan.kept.items():
        measured = []
        for start, end in _sampled_times(segments):
            try:
                band = _band_between(plan, detector, start, end)
            except InputError as error:
                failures.append(str(error))
                continue
            inside = frequencies.clip(band.f_lower, band.f_upper)
            measured.append((inside == frequencies) / band.curve(inside))
        if measured:
            inverses.append(np.median(measured, axis=0))
            seconds.append(seconds_in(segments))
    if not inverses:
        raise InputError(failures[0])
    inverse = median_filter(np.average(inverses, axis=0, weights=seconds), _SMOOTHED_POINTS, mode="nearest")
    return np.column_stack([frequencies, 1 / np.maximum(inverse, _DEEPEST * inverse.max())])


def _sampled_times(segments: Array) -> list[tuple[float, float]]:
    """Return the GPS starts and ends of a few stretches, spread evenly over the time in the `segments`."""
    if not len(segments):
        return []
    ends = np.cumsum(np.diff(segments))
    count = int(np.clip(ends[-1] // _SAMPLE_S, 1, _SAMPLES))
    positions = (np.arange(count) + 0.5) / count * ends[-1]
    rows = np.searchsorted(ends, positions)
    middles = segments[rows, 1] - (ends[rows] - positions)
    starts = np.maximum(np.floor(middles - _SAMPLE_S / 2), segments[rows, 0])
    return list(zip(starts, np.minimum(starts + _SAMPLE_S, segments[rows, 1]), strict=True))


def _band_between(plan: Plan, detector: str, start: float, end: float) -> NoiseBand:
    """Condition one stretch as the search will, but without its warnings, and return its noise band."""
    index, label = plan.strain[detector], plan.strain[detector].label(start, end)
    with quietly():
        if not (strain := index.read(start, end)):
            raise InputError(f"{label}: holds no samples from GPS {start:.0f} to {end:.0f}")
        screened = without_bad_data(plan.context, detector, strain, plan.removed[detector])
        return whiten(plan.context, detector, screened.strain, screened.holes, label).band
