"""Folders of strain with signals and glitches, for tests of the search."""

import csv
import functools
from pathlib import Path

import h5py
import numpy as np

import skymax

# 200 s before two pieces meet, where GWOSC's files end too.
START, RATE = 8192 * 146_485 - 200, 1024
BAND = skymax.noise_band(f_upper=400)
CONFIG = {
    "noise": {"f_upper": 400},
    "spaces": {"bbh": {"chirp_mass": [24, 30], "aligned": {"minimal_match": 0.95}}},
    "thresholds": {"neighbours": 45},
    "data": {"slide_events": 10},
}


@functools.cache
def bank():
    return skymax.place(config=CONFIG)


def strain(detector, seconds, signals=(), blips=()):
    """Noise from `START`, with `signals` and `blips` that are each a time (s) and an SNR."""
    frequencies = np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    inside, spectrum = (frequencies >= 30) & (frequencies < 400), np.zeros(len(frequencies), complex)
    own = frequencies[inside]
    merger, blip = skymax.waveform(skymax.make_template(34, 28), own)[0], np.exp(-(((own - 90) / 40) ** 2))
    for wave, added in ((merger, signals), (blip, blips)):
        unit = wave / np.sqrt(4 / seconds * np.sum(np.abs(wave) ** 2 / BAND.curve(own)))
        spectrum[inside] += sum(snr * unit * np.exp(-2j * np.pi * own * time) for time, snr in added)
    noise = skymax.simulate_noise(skymax.noise_band(f_upper=512), seconds, detector=detector)
    return skymax.Strain(noise.samples + RATE * np.fft.irfft(spectrum), START, RATE)


def save(folder, detector, series, cuts=(), failing=()):
    """In GWOSC files that end at the `cuts` (s). `failing` has spans (s), each with a CBC category."""
    Path(folder).mkdir(exist_ok=True, parents=True)
    edges = [series.start, *(START + cut for cut in cuts), series.start + series.duration]
    for part in map(series.cropped, edges[:-1], edges[1:]):
        seconds, mask = part.start - START + np.arange(part.duration), np.full(int(part.duration), 15)
        for first, end, category in failing:
            mask[(seconds >= first) & (seconds < end)] &= 2**category - 1
        with h5py.File(Path(folder) / f"{detector[0]}-{detector}_TEST-{part.start:.0f}.hdf5", "w") as file:
            file.update(
                {"strain/Strain": part.samples, "quality/simple/DQmask": mask, "meta/Detector": detector}
            )
            file["quality/simple/DQShortnames"] = [b"DATA", b"CBC_CAT1", b"CBC_CAT2", b"CBC_CAT3"]
            file["strain/Strain"].attrs.update(Xstart=part.start, Xspacing=1 / part.sample_rate)


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def at(rows, seconds):
    """The candidate at that time, or None."""
    return next((row for row in rows if abs(float(row["gps_time"]) - START - seconds) < 0.1), None)
