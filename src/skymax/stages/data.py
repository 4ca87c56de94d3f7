"""The sources of strain that a config or a user's files stand for."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from skymax.errors import InputError
from skymax.stages.context import Context
from skymax.strain.independence import shared_seconds
from skymax.strain.series import Strain
from skymax.strain.sources import Recorded, Simulated, Source

GivenStrain = Mapping[str, Strain | list[str]]


def configured_source(context: Context, detectors: Sequence[str], chunks: Sequence[int]) -> Source:
    """These chunks of `background.source`. The files in `data.strain` are one chunk."""
    config = context.config
    if config.background.source == "simulated":
        return Simulated(context.bands(detectors), config.seed, chunks, config.background.chunk_duration)
    if list(chunks) != [0]:
        raise InputError(f"--chunk {max(chunks)}: with background.source: data, all the strain is chunk 0")
    return configured_data(context, detectors)


def configured_data(context: Context, detectors: Sequence[str], given: GivenStrain | None = None) -> Recorded:
    """The files in `data.strain`, or what is `given` in their place, whitened and gated."""
    data, names, strains = context.config.data, {}, {}
    for detector in detectors:
        own = given[detector] if given else data.files(detector)
        names[detector] = ["the given series"] if isinstance(own, Strain) else own
        strains[detector] = own if isinstance(own, Strain) else context.strain(own, detector)
    whitened = {
        d: context.whitened(strains[d], names[d], d, data.psd == "estimate", gate=True) for d in detectors
    }
    for pair in itertools.combinations(detectors, 2):
        # A signal without noise may well be the same in both.
        if not all(whitened[d].noiseless for d in pair) and (
            seconds := shared_seconds(*(strains[d] for d in pair))
        ):
            both = " and ".join(f"{d} ({', '.join(names[d])})" for d in pair)
            raise InputError(
                f"{both} hold identical strain for {seconds} s, so its noise would coincide with itself; "
                "give each detector its own data"
            )
    return Recorded(whitened)


def strain_files(
    context: Context, detector: str, paths: Sequence[Path], channel: str | None, estimate: bool
) -> Recorded:
    """One detector's files. They are gated only where their noise curve is estimated."""
    strain = context.strain(paths, detector, channel)
    return Recorded({detector: context.whitened(strain, paths, detector, estimate, gate=estimate)})
