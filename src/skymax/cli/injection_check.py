"""skymax injection-check: the real filter and coincidence on signals near the threshold."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from skymax.bank.fitting import fitting_factors
from skymax.cli.stage import Stage, add_options, progress_bar
from skymax.errors import InputError
from skymax.formats.documents import write_document
from skymax.physics.detectors import DETECTORS
from skymax.physics.parameters import chirp_mass, chirp_time
from skymax.physics.population import START_GPS, draw_injections
from skymax.physics.randomness import stream
from skymax.physics.templates import drawn_for
from skymax.pipeline import settings
from skymax.search.filtering import filter_segments
from skymax.search.injecting import inject, loudest_near
from skymax.search.noise import noise_chunk
from skymax.search.segment import Segment

# Chirps may overlap, as long as their mergers are further apart than the trigger window.
_SPACING_WINDOWS, _PER_CHUNK = 4, 32
_NETWORK_SNR = (6.0, 16.0)


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    parser.add_argument("--bank", required=True, nargs=2, type=Path, metavar=("ALIGNED", "PRECESSING"))


def main(args: argparse.Namespace) -> None:
    stage = Stage(args)
    config, own, count = stage.config, stage.config.background, stage.config.injection_check.count
    if not count:
        raise InputError("injection_check.count is 0 in this config; set it to the number of signals")
    bands, model = [stage.band(detector) for detector in DETECTORS], stage.model(stage.space.models.signal)
    files = [stage.read_bank(path) for path in args.bank]
    banks = [stage.templates(bank, bands[0]) for bank in files]
    rng = stream(config.seed, "injection check", stage.name)
    injections, snr = (
        drawn_for(
            draw_injections(stage.space.region(), rng, count, bands[0].f_lower), model, bands[0].f_lower
        ),
        rng.uniform(*_NETWORK_SNR, count),
    )
    spacing = _SPACING_WINDOWS * int(np.ceil(own.trigger_window))
    duration = max(
        spacing * _PER_CHUNK, 2 * int(chirp_time(chirp_mass(injections.binaries).min(), bands[0].f_lower))
    )
    chunk, place = np.divmod(np.arange(count), _PER_CHUNK)
    injections = replace(injections, tc=START_GPS + chunk * duration + (place + 0.5) * spacing)

    recovered = np.zeros((count, 2))
    with progress_bar(count, "signals") as bar:
        for number in range(chunk[-1] + 1):
            rows = chunk == number
            noise = [
                Segment.from_periodic(
                    noise_chunk(band, config.seed, f"{detector} for injections", number, duration), band
                )
                for detector, band in zip(DETECTORS, bands, strict=True)
            ]
            segments = inject(injections[rows], snr[rows], model, bands, noise)
            for column, bank in enumerate(banks):
                h1, l1 = (
                    filter_segments(
                        bank, band, [segment], own.single_threshold, own.trigger_window, stage.failures()
                    )[0]
                    for band, segment in zip(bands, segments, strict=True)
                )
                recovered[rows, column] = loudest_near(
                    injections.tc[rows], h1, l1, segments[0].spans, own.coincidence_window
                )
            bar.update(rows.sum())
    expected = snr[:, None] * fitting_factors(bands[0], model, injections, banks, stage.failures()).by_bank
    made = np.isfinite(expected[:, 0])
    provenance = stage.provenance(
        settings.injection_check(config, stage.name), banks=[bank.digest() for bank in files]
    )
    write_document(
        args.output, "injection check", provenance, {"expected": expected[made], "recovered": recovered[made]}
    )
