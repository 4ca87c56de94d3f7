"""Estimates each job's CPU time, memory and disk before it runs, for `skymax plan` and for schedulers.

The sizes of banks and the speeds of placing, fitting and filtering come from a short trial run, the *pilot*
(see `pilot`). The lighter steps' speeds, and the sizes in memory and on disk, follow from the arrays that
they hold. The bare numbers in each `Cost(seconds, memory_mb, disk_mb)` are therefore seconds or MB for each
template, signal, trigger or event that they multiply. See docs/clusters.md.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.errors import InputError
from skymax.formats.hdf import read_hdf
from skymax.physics.parameters import chirp_time
from skymax.physics.spaces import Space
from skymax.pipeline.filter_cost import FilterCost
from skymax.pipeline.forecast import BankForecast, Pilot, fitted, forecast_bank
from skymax.pipeline.jobs import Wildcards, whole_run
from skymax.pipeline.search_rules import STEP_OF, search_cost
from skymax.ranking.registry import ranking_statistic
from skymax.stages.context import Context
from skymax.stages.cost import PLAIN_START, START_WITH_KERNELS, Cost
from skymax.stages.search.plan import Plan
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.registry import KNOWN

_BYTES_PER_TEMPLATE = 81
_CACHED_TEMPLATES = 30_000  # jobs slow down as a bank grows beyond this size; see `Planner._pace`
_SNR_SERIES_S = 1.5e-8  # CPU seconds for one filter, at one frequency of one detector's data near an event
_JOBS_PER_TEMPLATE = 3  # how many of the jobs that share out the signals must load any one template
# The jobs of these two sets of rules start without loading the compiled kernels.
_PLAIN_RULES = {"bands", "merge_bank", "threshold", "injections", "cross_check_injections"}
_AVERAGING_RULES = {"average_fitting_factors", "sensitivity_maps", "cross_check"}


@functools.cache
def _least_chirp_mass(space: Space) -> float:
    return space.extent()["chirp_mass"][0]


@functools.cache
def _bank_size(bank: Path, _modified: int) -> float:
    """The size of a bank, without reading it. For XML, or a file that a job will refuse, it is a guess.

    _modified: the file's time of change, which only keeps the cache from going stale
    """
    with contextlib.suppress(InputError), read_hdf(bank) as file:
        return len(file["mass1"])
    return bank.stat().st_size / _BYTES_PER_TEMPLATE


class Planner:
    """Lists a study's jobs, and estimates what each will cost.

    pilots: each space's measurements
    outdir: the study's output folder; a bank that is already there gives its true size
    constants: replaces `forecast.fitted()`, for the script that fits them
    forecasts: the forecast of each bank, by space and kind
    """

    def __init__(
        self,
        config: Config,
        pilots: dict[str, Pilot],
        outdir: Path | None = None,
        constants: dict[str, Any] | None = None,
    ) -> None:
        self.config, self.pilots, self._outdir = config, pilots, outdir
        self._constants, self._searches = constants or fitted(), dict[str, Plan]()
        self.forecasts = {
            (name, kind): forecast_bank(pilots[name], kind, space.bank(kind), self._constants)
            for name, space in config.spaces.items()
            for kind in space.kinds
        }

    def search(self, space: str) -> Plan:
        """The plan for searching the config's recorded strain with this space's banks."""
        if space not in self._searches:
            folder = (self._outdir or Path()) / space / "search"
            self._searches[space] = Plan(Context(self.config, space), folder)
        return self._searches[space]

    def bank(self, space: str, kind: str) -> BankForecast:
        """A bank's size: that of the user's file or of the finished bank if there is one, or the forecast."""
        users_bank = self.config.spaces[space].bank(kind).bank
        for path in (users_bank, self._outdir and self._outdir / space / kind / "bank.hdf"):
            if path and Path(path).is_file():
                return BankForecast(_bank_size(Path(path), Path(path).stat().st_mtime_ns))
        return self.forecasts[space, kind]

    def templates(self, space: str, kind: str) -> float:
        return self.bank(space, kind).templates

    def _pace(self, command: str, templates: float) -> float:
        """A job's time over the pilot's for the same work. A large bank does not stay in the CPU's cache."""
        factor, power = self._constants["time"][command]
        return factor * (1 + templates / _CACHED_TEMPLATES) ** power

    def _longest_s(self, space: str) -> float:
        """The chirp time of the space's lightest binary, from the lowest frequency."""
        return chirp_time(_least_chirp_mass(self.config.spaces[space].region()), self.config.noise.f_lower)

    def _waveform_mb(self, space: str, model: str) -> float:
        """The memory for the frequency grids and waveforms that the longest signals' matches need.

        model: the waveform model's name. Only a time-domain one needs more, so "" stands for any other.
        """
        samples = self._longest_s(space) * self.config.noise.f_upper
        is_slow = model in KNOWN and KNOWN[model].time_domain
        return samples * (7e-4 if is_slow else 1e-4) * len(self.config.observers(space))

    def _bins(self, space: str, divisor: float) -> float:
        """The number of frequencies in a grid that resolves the longest chirp time over `divisor`."""
        noise = self.config.noise
        # Such a grid spans at least 1 s, and at least 20 cycles of the lowest frequency.
        return noise.f_upper * max(1, 20 / noise.f_lower, self._longest_s(space) / divisor)

    def jobs(self) -> Iterator[tuple[str, Wildcards]]:
        return whole_run(self.config, self.search)

    def cost(self, rule: str, wildcards: Wildcards) -> Cost:
        """The expected cost of one job of a Snakemake `rule`, with that of starting Python."""
        if rule == "write_report":
            return Cost(2 + 3 * len(self.config.spaces), 400, 3 * len(self.config.spaces))
        space, kind = wildcards["space"], wildcards.get("kind")
        if rule in ("coarse_bank", "bands", "fill_band", "merge_bank"):
            work = self._placing(rule, space, str(kind))
        elif rule in ("prior", "sample", "ladders"):
            work = self._ranking(rule, space, str(kind), wildcards.get("ranking"))
        elif rule in ("compared_signals", "volumes"):
            signals = self.config.spaces[space].searches.signals
            work = Cost(2 + 1e-3 * signals, 100 + 0.03 * signals, 1e-4 * signals)
        elif kind:
            # The other rules that have a kind of bank all lead to its thresholds.
            work = self._background(rule, space, kind, wildcards)
        elif rule == "injection_check":
            work = self._injection_check(space)
        elif rule in STEP_OF:
            counts = {kind: self.templates(space, kind) for kind in self.config.spaces[space].searched_kinds}
            seconds = functools.partial(self._filter_seconds, space)
            work = search_cost(self.search(space), STEP_OF[rule], wildcards, counts, seconds)
        else:
            work = self._fitting(rule, space, wildcards.get("check"))
        return (PLAIN_START if rule in _PLAIN_RULES | _AVERAGING_RULES else START_WITH_KERNELS).plus(work)

    def _placing(self, rule: str, space: str, kind: str) -> Cost:
        """The cost of a job that places, splits or merges a bank.

        It goes by the forecast: a bank that is already on disk is about to be replaced, and says nothing of
        its successor's size. The coarse bank is given 2% of the time, and the bands share the rest.
        """
        settings, forecast = self.config.spaces[space], self.forecasts[space, kind]
        bank = settings.bank(kind)
        count = self.templates(space, kind) if bank.bank else forecast.templates
        disk = count * _BYTES_PER_TEMPLATE / 1e6
        if rule == "bands":
            return Cost(0, 0, 0)
        if rule == "merge_bank":
            return Cost(3e-6 * count, 5e-4 * count, disk)
        seconds = forecast.seconds * self._pace("place", forecast.templates)
        seed_kind = BANK_KINDS[kind].seed_kind
        seeds = self.forecasts[space, seed_kind].templates if seed_kind else 0
        model = getattr(settings.models.placement, BANK_KINDS[kind].model_keys[0])
        # Any model that LAL must make is held twice: as itself, and as its fast, vectorised proxy model.
        copies = 1 if model in KNOWN and KNOWN[model].fast_form else 2
        waves = self._waveform_mb(space, "")
        if rule == "coarse_bank":
            placed = count * BANK_KINDS[kind].coarse_share
            return Cost(1e-5 * seeds + 0.02 * seconds, waves + 3e-3 * copies * (placed + seeds), 0.2 * disk)
        return Cost(
            0.98 * seconds / bank.cells + 2e-6 * seeds,
            waves + copies * (4e-3 * count / bank.cells + 1e-3 * seeds),
            0.8 * disk / bank.cells,
        )

    def _fitting(self, rule: str, space: str, label: str | None) -> Cost:
        """The cost of a job that draws signals, finds their fitting factors, or averages those.

        label: the name of the job's cross-check, if it belongs to one
        """
        settings = self.config.spaces[space]
        check = settings.cross_checks.get(label or "")
        signals = check or settings.injections
        total, batches = signals.count, signals.batches
        if rule.endswith("injections"):
            # Rare signals are boosted by choosing among a larger pool of draws.
            is_boosted = settings.injections.boost_rare and not check
            pool = min(100 * total, max(4 * total, 3e6)) if is_boosted else total
            return Cost(1.3e-6 * pool, 3.3e-4 * pool, 1.4e-4 * total / batches)
        if rule in _AVERAGING_RULES:
            return Cost(1e-5 * total, 1e-3 * total, 0.1)
        kinds = check.kinds if check else KINDS
        if rule == "compared_fitting_factors":
            searches = settings.searches
            kinds, total, batches = searches.fitted_kinds, searches.signals, searches.batches
        uses_study_models = check is None or rule == "cross_check_baseline"
        rate = self.pilots[space].fitting["" if uses_study_models else str(label)]
        count = sum(self.templates(space, kind) for kind in kinds)
        # Signals are dealt out by length, so each job loads its share of the bank and the adjacent shares.
        seconds = total * (rate.per_signal + 8e-9 * count) + _JOBS_PER_TEMPLATE * count * rate.per_template
        return Cost(
            self._pace("fitting-factors", count) * seconds / batches + 3e-6 * count,
            200 + 1.4e-3 * count + self._waveform_mb(space, (check or settings.models).signal),
            2e-4 * total / batches,
        )

    def _ranking(self, rule: str, space: str, kind: str, ranking: str | None) -> Cost:
        """The cost of a job that compares many simulated sources or events with their nearest templates.

        These jobs make the template prior, sample thresholds, and run the amplitude scans (`ladders`).
        """
        config, settings, pilot = self.config, self.config.spaces[space], self.pilots[space]
        count = self.templates(space, kind)
        # Matches take longer, and need more memory, where they use all of a template's basis waveforms, as
        # they do if it stands for its binary seen from any direction: see `waveforms.basis`.
        is_whole_basis = BANK_KINDS[kind].basis.holds_for_any_view
        draw_s, template_mb = (1.5e-4, 2.4e-3) if is_whole_basis else (5e-5, 1.4e-3)
        memory = 100 + template_mb * count
        if rule == "prior":
            draws = float(np.clip(10 * count, 2e4, 1.5e6))  # as many as `stages.bank.prior` draws
            return Cost(draws * draw_s, memory + 6e-4 * draws, 2e-5 * count)
        # A simulated event is filtered with its neighbouring templates, each of which must first be made, and
        # is then ranked. A job of either rule repeats that for each of its draws or signals.
        bins = self._bins(space, 20 if rule == "sample" else 10)
        filters = len(config.network.detectors) * BANK_KINDS[kind].usual_filters
        template_s = pilot.filtering[kind].making / 2 + _SNR_SERIES_S * bins * filters
        neighbours = min(config.thresholds.neighbours, count / 4)
        event_s = neighbours * template_s + ranking_statistic(str(ranking)).simulated_cpu_s
        loading_s = _JOBS_PER_TEMPLATE * count * pilot.fitting[""].per_template
        if rule == "sample":
            draws = config.thresholds.draws
            return Cost(draws * event_s + loading_s, memory + 0.05 * draws, 0.1)
        signals, batches = settings.searches.signals, settings.searches.batches
        seconds = signals * (event_s + pilot.fitting[""].per_signal / 2) + loading_s
        memory += self._waveform_mb(space, settings.models.signal)
        return Cost(seconds / batches, memory, 1e-3 * signals / batches)

    def _filtering(self, space: str, kind: str) -> FilterCost:
        count, slices = self.templates(space, kind), self.config.spaces[space].bank(kind).filter_slices
        rate = self.pilots[space].filtering[kind]
        return FilterCost(self.config, kind, count, slices, rate, self._pace("filter", count))

    def _filter_seconds(self, space: str, kind: str, seconds: float, remakes: int, threshold: float) -> float:
        return self._filtering(space, kind).per_template(seconds, remakes, threshold)

    def _background(self, rule: str, space: str, kind: str, wildcards: Wildcards) -> Cost:
        """The cost of a job on the way to a bank's thresholds: filtering, time slides, or a prediction."""
        filtering, detectors = self._filtering(space, kind), self.config.network.detectors
        if rule == "filter":
            return filtering.filter_job(int(wildcards["last"]) - int(wildcards["first"]) + 1)
        if rule == "slides":
            return filtering.slides_job()
        count, events = filtering.templates, filtering.events()
        if rule == "predict":
            neighbours = 5.5 * math.log1p(count / 2000) if BANK_KINDS[kind].precesses else 2
            # Coincidences of 2, 3, ... detectors each take a pass for every detector in them. A pass has a
            # fixed cost, and one that grows with the frequency grid.
            passes, grid = sum(range(2, len(detectors) + 1)), 0.5 + self._bins(space, 20) / 2048
            return Cost((6 + neighbours) * passes * grid + 3e-6 * count, 200 + 1.5e-3 * count, 0.3)
        if rule == "background":
            return Cost(5e-7 * events, 1.2e-4 * events, 1e-5 * events)
        return Cost(0, 1e-5 * events, 0.2)  # the rule `threshold`

    def _injection_check(self, space: str) -> Cost:
        count = self.config.injection_check.count
        # `stages.study.injection_check` puts 32 signals in a chunk, which is usually 128 s long. Each chunk
        # of each detector is one pass of the filter.
        passes = len(self.config.network.detectors) * -(-count // 32)
        counts = {kind: self.templates(space, kind) for kind in KINDS}
        filtered = 128 * passes, passes, self.config.background.single_threshold
        work = sum(n * self._filter_seconds(space, kind, *filtered) for kind, n in counts.items())
        return Cost(3 + work + 0.05 * count, 200 + 1.2e-3 * sum(counts.values()), 1)
