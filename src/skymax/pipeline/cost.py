"""What each job will cost, estimated before it runs.

Templates and the rates of placing, fitting and filtering come from a pilot. The lighter steps' rates, and
the sizes in memory and on disk, follow from the arrays that they hold. See docs/forecast.md.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skymax.config import SIMULATED_GROUP_S, Config
from skymax.config.spaces import KINDS, WEIGHTED_KINDS
from skymax.errors import InputError
from skymax.formats.hdf import read_hdf
from skymax.physics.parameters import chirp_time
from skymax.physics.spaces import Space
from skymax.pipeline.forecast import BankForecast, Pilot, fitted, forecast_bank
from skymax.pipeline.jobs import Wildcards, whole_run
from skymax.pipeline.search_rules import STEP_OF, search_cost, trigger_rate
from skymax.ranking.registry import ranking_statistic
from skymax.stages.context import Context
from skymax.stages.cost import PLAIN_START, START_WITH_KERNELS, Cost
from skymax.stages.search.plan import Plan
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.registry import KNOWN

_BYTES_PER_TEMPLATE = 81
_CACHED_TEMPLATES = 30_000
_RINGING_S = 1.5e-8  # for one filter to meet one frequency of one detector's local data
_OVERLAP = 3  # the jobs of fitting factors that take in each template


@functools.cache
def _lightest(space: Space) -> float:
    return space.extent()["chirp_mass"][0]


@functools.cache
def _rows(bank: Path, _modified: int) -> float:
    """The size of a bank, without reading it. For XML, or a file that a job will refuse, it is a guess."""
    with contextlib.suppress(InputError), read_hdf(bank) as file:
        return len(file["mass1"])
    return bank.stat().st_size / _BYTES_PER_TEMPLATE


class Planner:
    """Bank sizes come from the files in `outdir` where those exist, and otherwise from the pilots."""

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
        """Of the config's strain."""
        if space not in self._searches:
            self._searches[space] = Plan(
                Context(self.config, space), (self._outdir or Path()) / space / "search"
            )
        return self._searches[space]

    def bank(self, space: str, kind: str) -> BankForecast:
        given = self.config.spaces[space].bank(kind).bank
        for path in (given, self._outdir and self._outdir / space / kind / "bank.hdf"):
            if path and Path(path).is_file():
                return BankForecast(_rows(Path(path), Path(path).stat().st_mtime_ns))
        return self.forecasts[space, kind]

    def templates(self, space: str, kind: str) -> float:
        return self.bank(space, kind).templates

    def _pace(self, command: str, templates: float) -> float:
        """A job's time over the pilot's for the same work. A large bank does not stay in the cache."""
        factor, power = self._constants["time"][command]
        return factor * (1 + templates / _CACHED_TEMPLATES) ** power

    def _waveform_mb(self, space: str, model: str) -> float:
        """The grids and waves on which the longest signals' matches converge."""
        own, noise = self.config.spaces[space], self.config.noise
        seconds = chirp_time(_lightest(own.region()), noise.f_lower)
        is_slow = model in KNOWN and KNOWN[model].time_domain
        return seconds * noise.f_upper * (7e-4 if is_slow else 1e-4) * len(self.config.observers(space))

    def _bins(self, space: str, parts: float) -> float:
        """The size of the grid that resolves one in `parts` of the longest waveform's length."""
        noise = self.config.noise
        longest = chirp_time(_lightest(self.config.spaces[space].region()), noise.f_lower)
        return noise.f_upper * max(1, 20 / noise.f_lower, longest / parts)

    def jobs(self) -> Iterator[tuple[str, Wildcards]]:
        return whole_run(self.config, self.search)

    def cost(self, rule: str, wildcards: Wildcards) -> Cost:
        if rule == "write_report":
            return Cost(2 + 3 * len(self.config.spaces), 400, 3 * len(self.config.spaces))
        space, kind = wildcards["space"], wildcards.get("kind")
        if rule in ("coarse_bank", "bands", "fill_band", "merge_bank"):
            start, work = (
                START_WITH_KERNELS if rule in ("coarse_bank", "fill_band") else PLAIN_START,
                self._placing(rule, space, str(kind)),
            )
        elif rule in ("prior", "sample", "ladders"):
            start, work = START_WITH_KERNELS, self._ranking(rule, space, str(kind), wildcards.get("ranking"))
        elif rule in ("compared_signals", "volumes"):
            signals = self.config.spaces[space].searches.signals
            start, work = START_WITH_KERNELS, Cost(2 + 1e-3 * signals, 100 + 0.03 * signals, 1e-4 * signals)
        elif kind:
            start, work = (
                PLAIN_START if rule == "threshold" else START_WITH_KERNELS,
                self._background(rule, space, kind, wildcards),
            )
        elif rule == "injection_check":
            start, work = START_WITH_KERNELS, self._checking(space)
        elif rule in STEP_OF:
            counts = {kind: self.templates(space, kind) for kind in self.config.spaces[space].searched_kinds}
            seconds = functools.partial(self._filter_seconds, space)
            start, work = (
                START_WITH_KERNELS,
                search_cost(self.search(space), STEP_OF[rule], wildcards, counts, seconds),
            )
        else:
            start, work = (
                START_WITH_KERNELS
                if rule.endswith(("fitting_factors", "baseline")) and "average" not in rule
                else PLAIN_START,
                self._fitting(rule, space, wildcards.get("check")),
            )
        return start.plus(work)

    def _placing(self, rule: str, space: str, kind: str) -> Cost:
        """A bank that is already on disk is out of date, and says nothing of its successor's size."""
        own, forecast = self.config.spaces[space], self.forecasts[space, kind]
        bank = own.bank(kind)
        count = self.templates(space, kind) if bank.bank else forecast.templates
        disk = count * _BYTES_PER_TEMPLATE / 1e6
        if rule == "bands":
            return Cost(0, 0, 0)
        if rule == "merge_bank":
            return Cost(3e-6 * count, 5e-4 * count, disk)
        seconds = forecast.seconds * self._pace("place", forecast.templates)
        seed_kind = BANK_KINDS[kind].seed_kind
        seeds = self.forecasts[space, seed_kind].templates if seed_kind else 0
        model = getattr(own.models.placement, BANK_KINDS[kind].model_keys[0])
        # Any model that LAL must make is held twice: as itself, and as its guide.
        held = 1 if model in KNOWN and KNOWN[model].fast_form else 2
        waves = self._waveform_mb(space, "")
        if rule == "coarse_bank":
            placed = count * BANK_KINDS[kind].coarse_share
            return Cost(1e-5 * seeds + 0.02 * seconds, waves + 3e-3 * held * (placed + seeds), 0.2 * disk)
        return Cost(
            0.98 * seconds / bank.cells + 2e-6 * seeds,
            waves + held * (4e-3 * count / bank.cells + 1e-3 * seeds),
            0.8 * disk / bank.cells,
        )

    def _fitting(self, rule: str, space: str, label: str | None) -> Cost:
        own = self.config.spaces[space]
        check = own.cross_checks.get(label or "")
        total, batches = (check or own.injections).count, (check or own.injections).batches
        if rule.endswith("injections"):
            pool = min(100 * total, max(4 * total, 3e6)) if own.injections.boost_rare and not check else total
            return Cost(1.3e-6 * pool, 3.3e-4 * pool, 1.4e-4 * total / batches)
        if rule in ("average_fitting_factors", "sensitivity_maps", "cross_check"):
            return Cost(1e-5 * total, 1e-3 * total, 0.1)
        kinds = check.kinds if check else KINDS
        if rule == "compared_fitting_factors":
            kinds, total, batches = WEIGHTED_KINDS, own.searches.signals, own.searches.batches
        own_models = check is None or rule == "cross_check_baseline"
        rate = self.pilots[space].fitting["" if own_models else str(label)]
        count = sum(self.templates(space, kind) for kind in kinds)
        # Signals are dealt out by length, so each job takes in its share of the bank, and its neighbours.
        seconds = total * (rate.per_signal + 8e-9 * count) + _OVERLAP * count * rate.per_template
        return Cost(
            self._pace("fitting-factors", count) * seconds / batches + 3e-6 * count,
            200 + 1.4e-3 * count + self._waveform_mb(space, (check or own.models).signal),
            2e-4 * total / batches,
        )

    def _ranking(self, rule: str, space: str, kind: str, ranking: str | None) -> Cost:
        """The steps that hold a part of a bank, and meet it with many sources."""
        config, own, count = self.config, self.config.spaces[space], self.templates(space, kind)
        # Fast matches take longer, and need more memory, where they take in a template's whole basis.
        draw_s, template_mb = (
            (1.5e-4, 2.4e-3) if BANK_KINDS[kind].basis.holds_for_any_view else (5e-5, 1.4e-3)
        )
        memory = 100 + template_mb * count
        if rule == "prior":
            draws = float(np.clip(10 * count, 2e4, 1.5e6))
            return Cost(draws * draw_s, memory + 6e-4 * draws, 2e-5 * count)
        bins = self._bins(space, 20 if rule == "sample" else 10)
        parts = len(config.network.detectors) * BANK_KINDS[kind].usual_filters
        each = self.pilots[space].filtering[kind].making / 2 + _RINGING_S * bins * parts
        event = (
            min(config.thresholds.neighbours, count / 4) * each
            + ranking_statistic(str(ranking)).simulated_cpu_s
        )
        reading = _OVERLAP * count * self.pilots[space].fitting[""].per_template
        if rule == "sample":
            return Cost(
                config.thresholds.draws * event + reading, memory + 0.05 * config.thresholds.draws, 0.1
            )
        signals, batches = own.searches.signals, own.searches.batches
        seconds = signals * (event + self.pilots[space].fitting[""].per_signal / 2) + reading
        return Cost(
            seconds / batches, memory + self._waveform_mb(space, own.models.signal), 1e-3 * signals / batches
        )

    def _filter_seconds(self, space: str, kind: str, data_seconds: float, lots: int) -> float:
        """For one template, which is made again for each of the `lots` of data."""
        rate = self.pilots[space].filtering[kind]
        count = max(self.templates(space, kind), 1)
        per_second = rate.per_second + rate.for_groups / count
        return self._pace("filter", count) * (lots * rate.making + data_seconds * per_second)

    def _background(self, rule: str, space: str, kind: str, wildcards: Wildcards) -> Cost:
        own, count = self.config.background, self.templates(space, kind)
        slices, rate = (
            self.config.spaces[space].bank(kind).filter_slices,
            trigger_rate(kind, own.single_threshold),
        )
        chunks = int(wildcards["last"]) - int(wildcards["first"]) + 1 if rule == "filter" else own.chunks
        detectors = self.config.network.detectors
        seconds = len(detectors) * chunks * own.chunk_duration
        triggers = count / slices * seconds * rate
        windows = np.triu(self.config.coincidence_windows, 1).sum()
        events = min(
            own.max_coincidences,
            count * (seconds / len(detectors) * rate) ** 2 * 2 * windows / own.slide_step,
        )
        if rule == "filter":
            curves = len({self.config.noise.source(detector) for detector in detectors})
            lots = curves * math.ceil(seconds / curves / SIMULATED_GROUP_S)
            work = count / slices * self._filter_seconds(space, kind, seconds, lots) + 3e-4 * seconds
            return Cost(
                2e-6 * count + work,
                3e-4 * count + 0.04 * min(seconds, SIMULATED_GROUP_S) + 1e-4 * triggers,
                3.6e-5 * triggers,
            )
        if rule == "slides":
            return Cost(
                2e-6 * count + 1e-6 * triggers,
                3e-4 * count + 2e-4 * triggers + 1e-4 * events / slices,
                (2.6e-5 * events / slices + 3.6e-5 * min(triggers, 2 * events / slices)),
            )
        if rule == "predict":
            neighbours = 5.5 * math.log1p(count / 2000) if BANK_KINDS[kind].precesses else 2
            # Each size of coincidence filters once for each of its detectors. Half of that goes by the grid.
            passes, grid = sum(range(2, len(detectors) + 1)), 0.5 + self._bins(space, 20) / 2048
            return Cost((6 + neighbours) * passes * grid + 3e-6 * count, 200 + 1.5e-3 * count, 0.3)
        if rule == "background":
            return Cost(5e-7 * events, 1.2e-4 * events, 1e-5 * events)
        return Cost(0, 1e-5 * events, 0.2)

    def _checking(self, space: str) -> Cost:
        count = self.config.injection_check.count
        passes = len(self.config.network.detectors) * -(-count // 32)
        counts = {kind: self.templates(space, kind) for kind in KINDS}
        work = sum(n * self._filter_seconds(space, kind, 128 * passes, passes) for kind, n in counts.items())
        return Cost(3 + work + 0.05 * count, 200 + 1.2e-3 * sum(counts.values()), 1)
