"""Do the counted, extrapolated and predicted thresholds of a short run agree with those of a long one?

    python -m scripts.validation.check_thresholds

Many seeds each give a short run of noise. Slid against each other they make the long run, whose count stands
for the truth. The banks are small, so that it reaches into the tail. The docs quote FOLDER/summary.json,
copied to docs/results/threshold-check.json.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import skymax
from scripts.validation.pass_marks import Mark, conclude
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import Slides, cluster, slide
from skymax.filter.running import filter_excerpts
from skymax.filter.triggers import Triggers
from skymax.formats.config import load_config
from skymax.formats.documents import plain, write_json
from skymax.formats.provenance import Provenance
from skymax.formats.triggers import Filtered, read_triggers, write_triggers
from skymax.significance.clustering_correction import predict
from skymax.significance.counting import count_above
from skymax.significance.thresholds import Estimates
from skymax.stages.context import Context
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt
from skymax.waveforms.templates import Templates

CONTEXT, SECONDS = Context(load_config("paper"), "bbh"), 1024
BAND, DETECTORS, BACKGROUND = CONTEXT.band(), CONTEXT.config.network.detectors, CONTEXT.config.background
Run = dict[str, Filtered]  # one seed's triggers, by detector


def small_banks(seed: int) -> dict[str, Templates]:
    config = {"seed": seed, "spaces": {"bbh": {"chirp_mass": [7, 7.6]}}}
    banks = {"aligned": skymax.place(config=config)}
    banks["precessing"] = skymax.place(kind="precessing", seed_bank=banks["aligned"], config=config)
    return {kind: CONTEXT.templates(bank, BAND) for kind, bank in banks.items()}


def background(runs: list[Run]) -> Slides:
    """Return the clustered coincidences of those runs, slid against each other as one slide group."""
    triggers = {detector: Triggers.join([run[detector].triggers for run in runs]) for detector in DETECTORS}
    group = SlideGroup.with_step(
        np.concatenate([run[DETECTORS[0]].segments for run in runs]), BACKGROUND.slide_step, len(DETECTORS)
    )
    slides = slide(triggers, group, CONTEXT.config.coincidence_windows, BACKGROUND.max_coincidences)
    return cluster([slides], BACKGROUND.cluster_window)


def check(bank: Templates, runs: list[Run]) -> dict[str, Any]:
    config = CONTEXT.config.thresholds
    predictions = [predict(bank, CONTEXT.bands(), BACKGROUND, seed) for seed in range(3)]
    whole = background(runs)
    long = Estimates(whole, predictions[0], config)
    shorts = [Estimates(background([run]), predictions[n % 3], config) for n, run in enumerate(runs)]
    size = len(runs) // 10
    tenths = [
        Estimates(background(runs[n * size : (n + 1) * size]), predictions[n % 3], config) for n in range(10)
    ]
    # Counting reaches as far as the long run has 30 independent events. Intervals are judged where it
    # has 300, so that the truth is much sharper than they are.
    snr = long.curves["counted"].ranking
    counts = count_above(whole, snr, config.confidence)
    tail, frequent = (counts.events[counts.independent >= least][-1] / whole.years for least in (30, 300))
    truth = {far: long.at(far)["estimates"]["counted"] for far in (tail, frequent)}

    def covered(name: str, far: float) -> float:
        intervals = [short.at(far)["estimates"][name] for short in shorts]
        inside = [bool(e) and e["low"] <= truth[far]["snr"] <= (e["high"] or np.inf) for e in intervals]
        return float(np.mean(inside))

    errors = (
        np.array([tenth.at(tail)["estimates"]["extrapolated"]["snr"] for tenth in tenths])
        - truth[tail]["snr"]
    )
    counted, expected = long.curves["counted"], long.curves["predicted"]
    return {
        "templates": len(bank),
        "tail": {"far_per_year": tail, **long.at(tail)["estimates"]},
        "extrapolated_from_a_tenth_minus_counted": {"mean": errors.mean(), "largest": np.abs(errors).max()},
        "coverage_of_90_percent_intervals": {
            "far_per_year": frequent,
            "snr": truth[frequent]["snr"],
            **{name: covered(name, frequent) for name in ("counted", "extrapolated", "predicted")},
        },
        "counted_over_predicted": {
            snr: np.interp(snr, counted.ranking, counted.rate)
            / np.interp(snr, expected.ranking, expected.rate)
            for snr in (7.3, 7.6, 8.0, 8.3, 8.6)
            if snr >= whole.ranking_cut
        },
        "unshifted": long.summary()["zero_lag"],
    }


def short_run(banks: dict[str, Templates], seed: int, folder: Path) -> dict[str, Run]:
    """Return one seed's triggers from each bank.

    They are kept in `folder`, so a longer check adds only new seeds.
    """
    start, window = 1e9 + seed * SECONDS, BACKGROUND.trigger_window
    paths = {kind: folder / f"{kind}-{seed}.hdf" for kind in banks}
    if not all(path.exists() for path in paths.values()):
        noise = [
            replace(noise_chunk(BAND, seed, detector, 1, SECONDS), start=start) for detector in DETECTORS
        ]
        excerpts = [Excerpt.from_periodic(strain, BAND) for strain in noise]
        for kind, bank in banks.items():
            triggers = filter_excerpts(
                bank, BAND, excerpts, BACKGROUND.single_threshold, window, CONTEXT.failures()
            )
            by_detector = {
                d: Filtered(t, excerpts[0].segments, np.zeros(1, int))
                for d, t in zip(DETECTORS, triggers, strict=True)
            }
            write_triggers(paths[kind], by_detector, Provenance(seed=seed))
    return {kind: read_triggers(path)[0] for kind, path in paths.items()}


def marks(result: dict[str, Any]) -> Iterator[Mark]:
    # Right intervals, and right slides, miss the marks that come from this chance once in a hundred runs.
    chance, seeds = 0.01, result["seeds"]
    for kind in ("aligned", "precessing"):
        bank = result[kind]
        for name in ("counted", "extrapolated", "predicted"):
            covered = bank["coverage_of_90_percent_intervals"][name]
            least = stats.binom.ppf(chance, seeds, 0.9) / seeds
            yield Mark(f"{kind}: share of {name} intervals that cover the truth", covered, least)
        # The count that stands for the truth is itself good to about 0.03 in SNR.
        largest = bank["extrapolated_from_a_tenth_minus_counted"]["largest"]
        yield Mark(f"{kind}: extrapolated threshold's largest error", largest, most=0.06)
        error = bank["tail"]["predicted"]["snr"] - bank["tail"]["counted"]["snr"]
        yield Mark.near(f"{kind}: predicted threshold's error", error, 0, within=0.06)
        usual = stats.poisson.interval(1 - chance, bank["unshifted"]["expected"])
        yield Mark(f"{kind}: unshifted events", bank["unshifted"]["events"], *usual)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tens", type=int, default=3, help="tens of seeds (default: 3)")
    # The allowances in the intervals were chosen with seeds 0 to 29, which therefore cannot check them.
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="of the banks and the noise (default: 1000)"
    )
    parser.add_argument("--folder", type=Path, default=Path("results/threshold-check"))
    args = parser.parse_args()
    banks, folder = small_banks(args.first_seed), args.folder / str(args.first_seed)
    runs = [short_run(banks, args.first_seed + n, folder) for n in range(10 * args.tens)]
    result = {"first_seed": args.first_seed, "seeds": len(runs), "seconds_each": SECONDS}
    result |= {kind: check(bank, [run[kind] for run in runs]) for kind, bank in banks.items()}
    write_json(args.folder / "summary.json", result)
    print(json.dumps(plain(result), indent=1))
    conclude(marks(result))


if __name__ == "__main__":
    main()
