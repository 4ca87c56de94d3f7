"""skymax search: candidates.csv and report.html for real strain."""

import argparse
import logging
from pathlib import Path

import numpy as np

from skymax.cli.stage import Stage, add_options, progress_bar
from skymax.errors import InputError
from skymax.physics.detectors import DETECTORS
from skymax.physics.distribution import crossing_rate
from skymax.physics.templates import Templates
from skymax.pipeline import settings
from skymax.results.search_report import write_search
from skymax.search.candidates import injection_labels, rank
from skymax.search.chisq import power_chisq
from skymax.search.closeup import closeup
from skymax.search.coincidence import Ring
from skymax.search.conditioning import Whitened, intersect
from skymax.search.filtering import filter_segments
from skymax.search.independence import shared_seconds
from skymax.search.segment import within
from skymax.search.triggers import Triggers

MOST_TRIGGERS = 1e7
_log = logging.getLogger(__name__)


def _assignment(text: str) -> tuple[str, str]:
    detector, _, value = text.partition("=")
    if detector not in DETECTORS or not value:
        raise argparse.ArgumentTypeError(f"expected H1=… or L1=…, found {text}")
    return detector, value


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser, output="DIR")
    parser.add_argument(
        "--bank",
        required=True,
        action="extend",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="several banks are searched as one",
    )
    parser.add_argument(
        "--strain",
        action="append",
        default=[],
        type=_assignment,
        metavar="DETECTOR=FILE",
        help="repeat it for each file of each detector (default: data.strain)",
    )
    parser.add_argument("--channel", action="append", default=[], type=_assignment, metavar="DETECTOR=NAME")
    parser.add_argument("--threshold", type=float, metavar="SNR", help="replaces data.single_threshold")
    parser.add_argument("--ranking", choices=("snr", "reweighted"), help="replaces data.ranking")


def _by_detector(assignments: list[tuple[str, str]]) -> dict[str, str | list[str]]:
    """Each detector's distinct values, as the config holds them: one alone is no list."""
    values = {d: list(dict.fromkeys(v for own, v in assignments if own == d)) for d, _ in assignments}
    return {detector: own if own[1:] else own[0] for detector, own in values.items()}


def main(args: argparse.Namespace) -> None:
    files, channels = _by_detector(args.strain), _by_detector(args.channel)
    for detector, names in channels.items():
        if isinstance(names, list):
            raise InputError(
                f"--channel was given twice for {detector}, as {' and as '.join(names)}; give it once"
            )
    given = {
        "strain": files,
        "channels": channels,
        "single_threshold": args.threshold,
        "ranking": args.ranking,
        "psd": "estimate" if args.psd == "estimate" else "configured" if args.psd or args.asd else None,
    }
    stage = Stage(args, {"data": {key: value for key, value in given.items() if value not in (None, {})}})
    data, bank = stage.config.data, stage.read_bank(*args.bank)
    if not data.strain:
        raise InputError("give --strain H1=FILE --strain L1=FILE, or data.strain in the config")
    if not len(bank):
        raise InputError(f"{args.bank[0]}: the bank is empty")
    for detector in DETECTORS:
        if files and detector not in files:
            configured = ", ".join(data.files(detector))
            _log.warning(
                "%s: --strain names no file for it, so the config's is used: %s", detector, configured
            )
    whitened = _whitened(stage)
    ring = Ring.with_step(intersect(whitened[0].spans, whitened[1].spans), stage.config.background.slide_step)
    if ring.slides < 2:
        ranges = (
            f"{d} GPS {w.series.start:.0f} to {w.series.start + w.series.duration:.0f}"
            for d, w in zip(DETECTORS, whitened, strict=True)
        )
        raise InputError(f"the strain files share no usable time: {', '.join(ranges)}")
    expected = len(bank) * ring.live_time * crossing_rate(data.single_threshold, 0.3, 80.0)
    if expected > MOST_TRIGGERS:
        raise InputError(
            f"{len(bank)} templates over {ring.live_time:.0f} s would give about {expected:.0e} triggers a "
            f"detector, and the limit is {MOST_TRIGGERS:.0e}; raise "
            "--threshold, or search less data at a time"
        )
    templates = stage.templates(bank, whitened[0].band)
    singles = [_triggers(stage, templates, own) for own in whitened]
    singles = [own[within(own.end_time, ring.spans)] for own in singles]
    # A trigger whose template has none in the other detector can be in no slide, and needs no χ².
    shared = np.intersect1d(singles[0].template_id, singles[1].template_id)
    singles = [own[np.isin(own.template_id, shared)] for own in singles]
    with progress_bar(sum(map(len, singles)), "χ² values") as bar:
        chisq = [
            power_chisq(templates, w.band, w.excerpt, w.series.start, t, data.chisq_bins, bar.update)
            for w, t in zip(whitened, singles, strict=True)
        ]
    candidates = rank(singles, chisq, data.ranking == "reweighted", ring, stage.config.background)
    best = [
        closeup(own, templates[candidates.template_id[:1]], time)
        for own, time in zip(whitened, candidates.end_time[:1].ravel(), strict=False)
    ]
    provenance = stage.provenance(settings.search(stage.config, stage.name), bank=bank.digest())
    injected = injection_labels(candidates, [own.series for own in whitened])
    bands = [own.band for own in whitened]
    write_search(args.output, candidates, injected, templates, ring, bands, best, provenance)
    for label in dict.fromkeys(filter(None, injected)):
        _log.warning(
            "candidates in a hardware injection (%s) are labelled so: %d, the best at GPS %.3f",
            label, injected.count(label), candidates.end_time[injected.index(label), 0],
        )  # fmt: skip
    if len(candidates):
        print(
            f"best of {len(candidates)} candidates: GPS {candidates.end_time[0, 0]:.3f}, "
            f"network SNR {candidates.network_snr[0]:.1f}" + (", a hardware injection" if injected[0] else "")
        )
    else:
        _log.info("no candidates")


def _whitened(stage: Stage) -> list[Whitened]:
    data = stage.config.data
    strains = [stage.strain(data.files(detector), detector) for detector in DETECTORS]
    whitened = [
        stage.whitened(strain, data.files(detector), detector, data.psd == "estimate", gate=True)
        for detector, strain in zip(DETECTORS, strains, strict=True)
    ]
    # A signal without noise may well be the same in both.
    if not all(own.noiseless for own in whitened) and (seconds := shared_seconds(*strains)):
        names = " and ".join(f"{detector} ({', '.join(data.files(detector))})" for detector in DETECTORS)
        raise InputError(
            f"{names} hold identical strain for {seconds} s, so its noise would coincide with itself; "
            "give each detector its own data"
        )
    return whitened


def _triggers(stage: Stage, templates: Templates, whitened: Whitened) -> Triggers:
    segments = whitened.segments(templates.durations(whitened.band.f_lower).max())
    threshold, window, parts = stage.config.data.single_threshold, stage.config.background.trigger_window, []
    with progress_bar(len(templates) * len(segments), "templates") as bar:
        for start in range(0, len(segments), 16):
            parts += filter_segments(
                templates,
                whitened.band,
                segments[start : start + 16],
                threshold,
                window,
                stage.failures(),
                bar.update,
            )
    return Triggers.join(parts).clustered(window)
