"""The bank and config that a check looks at, and the steps that the checks share."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import fft

from scripts.validation.gwosc_file import write_strain
from skymax.formats.bank import write_bank
from skymax.formats.config import override
from skymax.formats.fitting_factors import read_fitting_factors
from skymax.formats.identity import digest
from skymax.formats.records import read_record
from skymax.physics.parameters import Injections, chirp_mass
from skymax.physics.population import START_GPS
from skymax.sensitivity.averages import Population
from skymax.sensitivity.comparison import LEAST_SNR, AmplitudeScans
from skymax.significance.rate_curve import Sampled
from skymax.stages.bank.prior import make_prior
from skymax.stages.context import Context
from skymax.stages.search.running import search
from skymax.stages.study.comparison_signals import draw_search_signals, rank_signals
from skymax.stages.study.fitting import fit_signals
from skymax.stages.study.predicting import sample_background
from skymax.strain.injecting import inject
from skymax.strain.series import Strain
from skymax.strain.simulating import noise_chunk
from skymax.strain.whitened import Excerpt, band_bins

LEAD_S, _EXCERPT_S = 48, 128  # a signal has at least `LEAD_S` of its excerpt before its merger


class Case:
    """One bank under one config, cut to the space's range of chirp mass.

    Each step's file is kept in a folder that is named after both, so a stopped check carries on.
    """

    def __init__(self, context: Context, bank: Path, folder: Path) -> None:
        self.context, rows = context, context.read_bank(bank)
        (low, high), masses = context.space.chirp_mass or (0, np.inf), chirp_mass(rows.binaries)
        rows = rows[(masses >= low) & (masses <= high)]
        self.templates = context.templates(rows, context.band())
        self.folder = folder / digest([rows.digest(), context.config.model_dump(mode="json"), context.name])
        self.bank = self.kept("bank.hdf", lambda p: write_bank(p, rows, context.provenance({})))

    def changed(self, **sections: object) -> Context:
        return Context(override(self.context.config, sections), self.context.name)

    def kept(self, name: str, make: Callable[[Path], object]) -> Path:
        """Return the path of the file `name` in the case's folder. If it is missing, `make` writes it."""
        if not (path := self.folder / name).exists():
            make(path)
        return path

    def prior(self, ranking: str = "bayes") -> Path | None:
        return (
            None
            if ranking == "snr"
            else self.kept("prior.hdf", lambda p: make_prior(self.context, self.bank, p))
        )

    def sampled(self, ranking: str) -> Sampled:
        path = self.kept(
            f"sampled-{ranking}.hdf",
            lambda p: sample_background(self.context, self.bank, p, ranking, self.prior(ranking)),
        )
        return read_record(path, "sampled rates", Sampled)[0]

    def threshold(self) -> float:
        """Return the sampled threshold in ln B, at the aligned search's false-alarm rate."""
        far = self.context.config.thresholds.aligned_search_far
        return self.sampled("bayes").curve(0.9).threshold(far)["snr"]

    def signals(self, count: int) -> tuple[Population, AmplitudeScans]:
        """Return signals of the config's signal model, and their amplitude scans of ln B."""
        context = self.changed(spaces={self.context.name: {"searches": {"signals": count}}})
        drawn = self.kept(f"signals-{count}.hdf", lambda p: draw_search_signals(context, p))
        fitted = self.kept(
            f"fitted-{count}.hdf", lambda p: fit_signals(context.in_network(), [self.bank], drawn, p)
        )
        ranked = self.kept(
            f"scans-{count}.hdf",
            lambda p: rank_signals(context, self.bank, drawn, p, "bayes", self.prior()),
        )
        injections, fitting, _ = read_fitting_factors([fitted])
        settings = (context.space.region(), context.config.sensitivity, context.space.population, LEAST_SNR)
        scans = read_record(ranked, "ladders", AmplitudeScans)[0]
        return Population(injections, fitting, *settings), scans[fitting.sigma > 0]

    def write_signals(self, signals: Injections, snr: np.ndarray, folder: Path) -> None:
        """Write one unbroken stretch of noise, with the `signals` at those network SNRs.

        The signals are made an excerpt at a time, in whitened silence, and then coloured and added.
        """
        context, seconds = self.context, int(signals.tc.max() - START_GPS) + _EXCERPT_S
        bands, model = context.bands(), context.model(context.space.models.signal)
        noise = {
            name: noise_chunk(band, context.config.seed, name, 0, seconds) for name, band in bands.items()
        }
        excerpt_number = (signals.tc - START_GPS - LEAD_S) // (_EXCERPT_S - LEAD_S - 8)
        for number in np.unique(excerpt_number):
            start = int(number * (_EXCERPT_S - LEAD_S - 8))
            bins = band_bins(context.band(), _EXCERPT_S)[0]
            silence = Excerpt(
                np.zeros(bins.stop, np.complex64), START_GPS + start, _EXCERPT_S, np.zeros((0, 2))
            )
            rows = excerpt_number == number
            for name, excerpt in inject(
                signals[rows], snr[rows], model, bands, dict.fromkeys(bands, silence)
            ).items():
                spectrum, rate = np.zeros(bins.stop, complex), int(noise[name].sample_rate)
                spectrum[bins] = excerpt.spectrum[bins] / band_bins(bands[name], _EXCERPT_S)[1].whitening
                noise[name].samples[start * rate :][: _EXCERPT_S * rate] += rate * fft.irfft(
                    spectrum, _EXCERPT_S * rate
                )
        write_strains(folder, noise)

    def searched(self, strain: Path, name: str, step_s: float | None = None, **data: object) -> Path:
        """Search the folder `strain` under the config's noise curves, and return the output folder.

        step_s: replaces the slides' step. A long one saves time where no false-alarm rate is wanted
        """
        background = {"slide_step": step_s} if step_s else {}
        context = self.changed(data={"psd": "configured", **data}, background=background)
        search(
            context,
            [self.bank],
            self.folder / name,
            {detector: [str(strain)] for detector in context.bands()},
        )
        return self.folder / name


def write_strains(folder: Path, strains: dict[str, Strain]) -> None:
    for name, strain in strains.items():
        write_strain(folder, name, strain.start, strain.samples, strain.sample_rate)
