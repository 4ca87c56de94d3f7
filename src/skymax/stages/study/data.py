"""The sources of strain that a config or a user's files stand for."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.stages.context import Context
from skymax.strain.independence import find_copy
from skymax.strain.series import Strain
from skymax.strain.sources import Recorded, Simulated, Source


def configured_source(context: Context, detectors: Sequence[str], chunks: Sequence[int]) -> Source:
    """These chunks of `background.source`. The files in `data.strain` are one chunk."""
    config = context.config
    if config.background.source == "simulated":
        return Simulated(context.bands(detectors), config.seed, chunks, config.background.chunk_duration)
    if list(chunks) != [0]:
        raise InputError(f"--chunk {max(chunks)}: with background.source: data, all the strain is chunk 0")
    return configured_data(context, detectors)


def configured_data(context: Context, detectors: Sequence[str]) -> Recorded:
    """The files in `data.strain`, each detector's whitened and gated as one."""
    data = context.config.data
    strains = {d: context.strain(data.files(d), d) for d in detectors}
    whitened = {
        d: context.whitened(strains[d], data.files(d), d, data.psd == "estimate", gate=True)
        for d in detectors
    }
    for pair in itertools.combinations(detectors, 2):
        # A signal without noise may well be the same in both.
        if not all(whitened[d].noiseless for d in pair):
            refuse_copies({f"{d} ({', '.join(data.files(d))})": strains[d] for d in pair})
    return Recorded(whitened)


def refuse_copies(pair: Mapping[str, Strain]) -> None:
    """Refuse two detectors' strain if it holds one noise. The keys name the two in the message."""
    if copy := find_copy(*pair.values()):
        apart = f", {abs(copy.delay):.3f} s apart" if abs(copy.delay) >= 1e-3 else ""
        raise InputError(
            f"{' and '.join(pair)} hold identical strain, or a filtered copy of it, "
            f"for {copy.seconds} s{apart}, so its noise would coincide with itself; "
            "give each detector its own data"
        )


def strain_files(
    context: Context, detector: str, paths: Sequence[Path], channel: str | None, estimate: bool
) -> Recorded:
    """One detector's files. They are gated only where their noise curve is estimated."""
    strain = context.strain(paths, detector, channel)
    return Recorded({detector: context.whitened(strain, paths, detector, estimate, gate=estimate)})
