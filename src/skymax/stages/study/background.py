"""The steps from a study's triggers to its background: time slides of each bank slice, then clustering."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import Slides, cluster, slide
from skymax.errors import InputError
from skymax.formats.checkpoint import Checkpoint
from skymax.formats.records import require_same
from skymax.formats.slides import read_slides, write_slides
from skymax.formats.triggers import read_slice
from skymax.stages import dependencies
from skymax.stages.context import Context
from skymax.stages.study.filtering import second_pass
from skymax.stages.study.resuming import STEP_ORDER

_log = logging.getLogger(__name__)


def slide_slice(
    context: Context, bank_file: Path, trigger_files: list[Path], output: Path, checkpoint_every: float = 30.0
) -> None:
    """Find the loudest coincidences of one slice of a bank, in every time slide of its triggers.

    If the triggers are only from the first of `coincidence.two_passes`, this makes the second. It then saves
    a checkpoint every `checkpoint_every` seconds.
    """
    config, options, detectors = context.config, context.config.background, context.config.network.detectors
    bank = context.read_bank(bank_file)
    expected = dependencies.filtering(config, context.name) | {"bank": bank.digest()}
    triggers, segments, made_with = read_slice(
        trigger_files, expected, detectors, options.chunks, options.chunk_duration
    )
    group = SlideGroup.with_step(segments, options.slide_step, len(triggers))
    if group.slides < 2:
        raise InputError(f"the trigger files of {config.network} share no time that can be slid")
    settings = dependencies.slides(config, context.name) | made_with
    if cut := made_with.get("ranking_cut", 0.0):
        job = context.provenance(settings, job=[config.data.model_dump(), STEP_ORDER])
        with Checkpoint(output, job, checkpoint_every) as checkpoint:
            triggers = second_pass(context, bank, triggers, cut, checkpoint)
    del bank
    # A slice is recorded as [its number, how many there are]. The slices share `max_coincidences` evenly.
    _, slice_count = made_with["slice"]
    slides = slide(triggers, group, config.coincidence_windows, options.max_coincidences / slice_count, cut)
    write_slides(output, "slides", context.provenance(settings), slides)
    message = "%d coincidences above SNR %.2f in %d slides"
    _log.info(message, len(slides.events), slides.ranking_cut, group.slides)


def cluster_slices(context: Context, paths: Sequence[Path], output: Path) -> None:
    """Cluster the slides of all the bank's slices into one background.

    paths: one file from `slide_slice` for each slice. They are read one at a time, to save memory.
    """
    options, used = context.config.background, dependencies.background(context.config, context.name)
    # The first file sets what all must agree on: the settings, the number of slices, and the live segments.
    first, common = read_slides(paths[0], "slides")
    count, segments = common.pop("slice")[1], first.group.segments.tolist()
    del first

    def checked_slices() -> Iterator[Slides]:
        numbers_read = set()
        for path in paths:
            slides, made_with = read_slides(path, "slides")
            number = made_with["slice"][0]
            require_same(path, made_with, used, "this stage was given")
            require_same(path, made_with, common | {"slice": [number, count]}, str(paths[0]))
            if slides.group.segments.tolist() != segments:
                raise InputError(f"{path}: was made from other data than {paths[0]}")
            if number in numbers_read:
                raise InputError(f"{path}: slice {number} is repeated")
            numbers_read.add(number)
            yield slides
        if missing := set(range(count)) - numbers_read:
            raise InputError(
                f"slice {min(missing)} of {count} is missing among the {len(paths)} slides files"
            )

    # The slices were each cut to about their share of `max_coincidences`. Twice that total is the most to
    # hold.
    background = cluster(checked_slices(), options.cluster_window, 2 * options.max_coincidences)
    write_slides(output, "background", context.provenance(used | common), background)
    message = "%d events above SNR %.2f in %.3g years"
    _log.info(message, len(background.events), background.ranking_cut, background.years)
