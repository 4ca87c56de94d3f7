"""Check the three threshold estimates against a long run, on banks small enough to count the tail.

Many seeds each give a short run. Slid against each other they make the long run: the truth.
"""

import argparse
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

import skymax
from skymax import config
from skymax.bank.placement import Placement, Progress
from skymax.formats.documents import plain, write_json
from skymax.formats.provenance import Provenance
from skymax.formats.triggers import Filtered, read_triggers, write_triggers
from skymax.physics.detectors import DETECTORS
from skymax.physics.parameters import BINARY
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures, Model
from skymax.results.correlation import predict
from skymax.results.thresholds import Estimates
from skymax.search.background import Background, count_above
from skymax.search.coincidence import Ring, coincide, floor_for
from skymax.search.filtering import filter_segments
from skymax.search.noise import noise_chunk
from skymax.search.segment import Segment
from skymax.search.triggers import Triggers

BAND, SETTINGS, SECONDS = skymax.noise_band(), config.Background(), 1024
Run = tuple[list[Triggers], np.ndarray]


def small_banks(seed: int) -> dict[str, Templates]:
    region = config.SpaceSettings(**config.PAPER_SPACES["bbh"], chirp_mass=(7, 7.6)).region()
    banks, bank = {}, Templates.of(np.zeros(0, BINARY), Model("IMRPhenomD"))
    for kind, model, match in (
        ("aligned", Model("IMRPhenomD"), 0.97),
        ("precessing", Model("IMRPhenomPv2"), 0.9),
    ):
        list(
            Placement(region, BAND, model, model.precesses, match, 100, seed).run(
                bank, progress := Progress(), Failures(0)
            )
        )
        banks[kind] = bank = Templates.of(np.concatenate(progress.accepted), model)
    return banks


def slide(runs: list[Run]) -> Background:
    h1, l1 = (Triggers.join([singles[n] for singles, _ in runs]) for n in (0, 1))
    ring = Ring.with_step(np.concatenate([spans for _, spans in runs]), SETTINGS.slide_step)
    floor = floor_for(h1, l1, ring, SETTINGS.coincidence_window, SETTINGS.max_coincidences)
    events = coincide(h1, l1, ring, SETTINGS.coincidence_window, floor)[0]
    return Background(
        events[events.loudest_rows(SETTINGS.cluster_window)],
        floor,
        ring.live_time,
        ring.slides,
        (h1.snr.max(), l1.snr.max()),
    )


def check(bank: Templates, runs: list[Run]) -> dict[str, Any]:
    settings = config.Thresholds()
    predictions = [predict(bank, [BAND, BAND], SETTINGS, seed) for seed in range(3)]
    whole = slide(runs)
    long = Estimates(whole, predictions[0], settings)
    shorts = [Estimates(slide([run]), predictions[n % 3], settings) for n, run in enumerate(runs)]
    size = len(runs) // 10
    tenths = [
        Estimates(slide(runs[n * size : (n + 1) * size]), predictions[n % 3], settings) for n in range(10)
    ]
    # Counting reaches as far as the long run has 30 independent events. Intervals are judged where it
    # has 300, so that the truth is much sharper than they are.
    snr = long.curves["counted"].snr
    counts = count_above(whole, snr, settings.confidence)
    tail, frequent = (counts.events[counts.independent >= least][-1] / whole.years for least in (30, 300))
    truth = {far: long.at(far)["estimates"]["counted"] for far in (tail, frequent)}

    def covered(name: str, far: float) -> float:
        found = [short.at(far)["estimates"][name] for short in shorts]
        inside = [bool(e) and e["low"] <= truth[far]["snr"] <= (e["high"] or np.inf) for e in found]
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
            snr: np.interp(snr, counted.snr, counted.rate) / np.interp(snr, expected.snr, expected.rate)
            for snr in (7.3, 7.6, 8.0, 8.3, 8.6)
            if snr >= whole.floor
        },
        "unshifted": long.summary()["zero_lag"],
    }


def short_run(banks: dict[str, Templates], seed: int, folder: Path) -> dict[str, Run]:
    """One seed's triggers from each bank.

    They are kept in `folder`, so a longer check adds only new seeds.
    """
    start, window = 1e9 + seed * SECONDS, SETTINGS.trigger_window
    paths = {kind: folder / f"{kind}-{seed}.hdf" for kind in banks}
    if not all(path.exists() for path in paths.values()):
        noise = [
            replace(noise_chunk(BAND, seed, detector, 1, SECONDS), start=start) for detector in DETECTORS
        ]
        segments = [Segment.from_periodic(strain, BAND) for strain in noise]
        for kind, bank in banks.items():
            found = filter_segments(bank, BAND, segments, SETTINGS.single_threshold, window, Failures(0))
            parts = {
                d: Filtered(t, segments[0].spans, np.zeros(1, int))
                for d, t in zip(DETECTORS, found, strict=True)
            }
            write_triggers(paths[kind], parts, Provenance(seed=seed))
    files = {kind: read_triggers(path)[0] for kind, path in paths.items()}
    return {kind: ([file[d].triggers for d in DETECTORS], file["H1"].spans) for kind, file in files.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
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


if __name__ == "__main__":
    main()
