"""Check the three threshold estimates against a long run, on banks small enough to count the tail.

Twenty seeds each give a short run. Slid against each other they make the long run: the truth.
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
from skymax.physics.parameters import BINARY
from skymax.physics.templates import Templates
from skymax.physics.waveforms import Failures, Model
from skymax.results.correlation import predict
from skymax.results.thresholds import Estimates
from skymax.search.background import Background
from skymax.search.coincidence import Ring, coincide, floor_for
from skymax.search.filtering import filter_segments
from skymax.search.noise import noise_chunk
from skymax.search.segment import Segment
from skymax.search.triggers import Triggers

BAND, SETTINGS, SECONDS = skymax.noise_band(), config.Background(), 4096
Run = tuple[list[Triggers], np.ndarray]


def small_banks() -> dict[str, Templates]:
    region = config.SpaceSettings(**config.PAPER_SPACES["bbh"], chirp_mass=(15, 16)).region()
    banks, bank = {}, Templates.of(np.zeros(0, BINARY), Model("IMRPhenomD"))
    for kind, model, match in (
        ("aligned", Model("IMRPhenomD"), 0.97),
        ("precessing", Model("IMRPhenomPv2"), 0.9),
    ):
        list(
            Placement(region, BAND, model, model.precesses, match, 100, 1).run(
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
    predictions = [predict(bank, [BAND, BAND], SETTINGS, seed) for seed in range(4)]
    whole = slide(runs)
    long = Estimates(whole, predictions[0], settings)
    shorts = [Estimates(slide([run]), predictions[n % 4], settings) for n, run in enumerate(runs)]
    size = len(runs) // 10
    tenths = [
        Estimates(slide(runs[n * size : (n + 1) * size]), predictions[n % 4], settings) for n in range(10)
    ]
    # In the tail the long run has 100 events. A short run can count at the higher rate, with 50.
    tail, frequent = 100 / whole.years, 50 * len(runs) ** 2 / whole.years
    truth = {far: long.at(far)["estimates"]["counted"] for far in (tail, frequent)}

    def covered(name: str, far: float) -> float:
        found = [short.at(far)["estimates"][name] for short in shorts]
        return float(
            np.mean([entry["low"] <= truth[far]["snr"] <= (entry["high"] or np.inf) for entry in found])
        )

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
            "counted": covered("counted", frequent),
            "extrapolated, at the same rate": covered("extrapolated", frequent),
            "extrapolated, in the tail": covered("extrapolated", tail),
        },
        "counted_over_predicted": {
            snr: np.interp(snr, counted.snr, counted.rate) / np.interp(snr, expected.snr, expected.rate)
            for snr in (7.3, 7.6, 8.0, 8.3, 8.6)
            if snr >= whole.floor
        },
        "unshifted": long.summary()["zero_lag"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tens", type=int, default=2, help="tens of seeds (default: 2)")
    parser.add_argument("--output", type=Path, default=Path("results/threshold-check.json"))
    args, banks = parser.parse_args(), small_banks()
    runs: dict[str, list[Run]] = {kind: [] for kind in banks}
    for seed in range(10 * args.tens):
        noise = [
            replace(noise_chunk(BAND, seed, detector, 0, SECONDS), start=1e9 + seed * SECONDS)
            for detector in ("H1", "L1")
        ]
        segments = [Segment.from_periodic(strain, BAND) for strain in noise]
        for kind, bank in banks.items():
            singles = filter_segments(
                bank, BAND, segments, SETTINGS.single_threshold, SETTINGS.trigger_window, Failures(0)
            )
            runs[kind].append((singles, segments[0].spans))
    result = {"seeds": 10 * args.tens, "seconds_each": SECONDS} | {
        kind: check(bank, runs[kind]) for kind, bank in banks.items()
    }
    write_json(args.output, result)
    print(json.dumps(plain(result), indent=1))


if __name__ == "__main__":
    main()
