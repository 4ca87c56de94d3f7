"""The steps from triggers to a background: each bank slice's slides, and then clustering over them all."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import Slides, cluster, slide
from skymax.errors import InputError
from skymax.formats.records import require_same
from skymax.formats.slides import read_slides, write_slides
from skymax.formats.triggers import read_slice
from skymax.stages import dependencies
from skymax.stages.context import Context

_log = logging.getLogger(__name__)


def slide_slice(context: Context, bank: Path, trigger_files: list[Path], output: Path) -> None:
    config, own = context.config, context.config.background
    expected = dependencies.filtering(config, context.name) | {"bank": context.read_bank(bank).digest()}
    triggers, segments, made_with = read_slice(
        trigger_files, expected, config.network.detectors, own.chunks, own.chunk_duration
    )
    group = SlideGroup.with_step(segments, own.slide_step, len(triggers))
    if group.slides < 2:
        raise InputError(f"the trigger files of {config.network} share no time that can be slid")
    slides = slide(triggers, group, config.coincidence_windows, own.max_coincidences / made_with["slice"][1])
    write_slides(
        output, "slides", context.provenance(dependencies.slides(config, context.name) | made_with), slides
    )
    _log.info(
        "%d coincidences above SNR %.2f in %d slides", len(slides.events), slides.ranking_cut, group.slides
    )


def cluster_slices(context: Context, paths: Sequence[Path], output: Path) -> None:
    own, used = context.config.background, dependencies.background(context.config, context.name)
    first, shared = read_slides(paths[0], "slides")
    count, segments = shared.pop("slice")[1], first.group.segments.tolist()
    del first

    def parts() -> Iterator[Slides]:
        seen = set()
        for path in paths:
            slides, made_with = read_slides(path, "slides")
            number = made_with["slice"][0]
            require_same(path, made_with, used, "this stage was given")
            require_same(path, made_with, shared | {"slice": [number, count]}, str(paths[0]))
            if slides.group.segments.tolist() != segments:
                raise InputError(f"{path}: was made from other data than {paths[0]}")
            if number in seen:
                raise InputError(f"{path}: slice {number} is repeated")
            seen.add(number)
            yield slides
        if missing := set(range(count)) - seen:
            raise InputError(
                f"slice {min(missing)} of {count} is missing among the {len(paths)} slides files"
            )

    background = cluster(parts(), own.cluster_window, 2 * own.max_coincidences)
    write_slides(output, "background", context.provenance(used | shared), background)
    _log.info(
        "%d events above SNR %.2f in %.3g years",
        len(background.events),
        background.ranking_cut,
        background.years,
    )
