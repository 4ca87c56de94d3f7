"""What each job will cost, estimated before it runs.

The rates were measured on one core of an AMD EPYC (Zen 4), for the paper's spaces and noise curve
from 30 Hz. They are meant to hold within a factor of two; docs/results.md says how well they do.
"""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skymax.config import KINDS, Config
from skymax.errors import InputError
from skymax.formats.hdf import read_hdf
from skymax.formats.output_folder import chunk_ranges
from skymax.physics.parameters import SOLAR_MASS_S, chirp_mass, chirp_time, mass_ratio, total_mass
from skymax.physics.spaces import Space
from skymax.pipeline.jobs import require_few_enough
from skymax.waveforms.registry import making_seconds

Wildcards = dict[str, Any]
_BYTES_PER_TEMPLATE = 81
_KERNELS = (1.5, 250)  # seconds and MB to load LAL and the compiled kernels
_PLAIN = (0.7, 100)


class Cost(NamedTuple):
    seconds: float
    memory_mb: float
    disk_mb: float


@functools.cache
def _geometry(space: Space, f_lower: float) -> tuple[float, float, float]:
    """The area (s²) that masses and spins span in τ0 and τ3, the mean in-plane spin over |L|, and
    signals' mean τ0.
    """
    rng = np.random.default_rng(0)
    flat, tilted, signals = (
        space.draw(rng, 4000, precessing=precessing, chirp_times=even, f_ref=f_lower)
        for precessing, even in ((False, True), (True, True), (True, False))
    )
    tau0, share = chirp_time(chirp_mass(flat), f_lower), flat["mass1"] / total_mass(flat)
    spin_orbit = (
        sum((113 * x**2 + 75 * x * (1 - x)) * flat[s] for x, s in ((share, "spin1z"), (1 - share, "spin2z")))
        / 12
    )
    tau3 = tau0 * 1.6 * np.pi * total_mass(flat) * SOLAR_MASS_S * f_lower * (4 * np.pi - spin_orbit)
    parts = np.array_split(np.argsort(tau0), 20)
    area = sum((np.ptp(tau0[rows]) + 0.002) * (np.ptp(tau3[rows]) + 0.02) for rows in parts)
    speed = np.cbrt(np.pi * total_mass(tilted) * SOLAR_MASS_S * f_lower)
    tilt = np.hypot(tilted["spin1x"], tilted["spin1y"]) * mass_ratio(tilted) * speed
    return float(area), float(tilt.mean()), float(chirp_time(chirp_mass(signals), f_lower).mean())


@functools.cache
def _rows(bank: Path, _modified: int) -> float:
    """The size of a bank, without reading it. For XML, or a file that a job will refuse, it is a guess."""
    with contextlib.suppress(InputError), read_hdf(bank) as file:
        return len(file["mass1"])
    return bank.stat().st_size / _BYTES_PER_TEMPLATE


class Planner:
    """Bank sizes come from the files in `outdir` where those exist, and otherwise from the space's size."""

    def __init__(self, config: Config, outdir: Path | None = None) -> None:
        self.config, self._outdir = config, outdir

    def templates(self, space: str, kind: str) -> float:
        own = self.config.spaces[space]
        bank = own.bank(kind)
        for path in (bank.bank, self._outdir and self._outdir / space / kind / "bank.hdf"):
            if path and Path(path).is_file():
                return _rows(Path(path), Path(path).stat().st_mtime_ns)
        area, tilt, _ = _geometry(own.region(), self.config.noise.f_lower)
        typical = 1900 * area * (self.config.noise.f_lower / 30) ** 3
        if kind == "aligned":
            return typical * (0.03 / (1 - bank.minimal_match)) ** 1.5 * (bank.convergence / 300) ** 0.17
        return (
            typical
            * 300
            * tilt**3.5
            * (0.1 / (1 - bank.minimal_match)) ** 2.5
            * (bank.convergence / 300) ** 0.45
        )

    def jobs(self) -> Iterator[tuple[str, Wildcards]]:
        """Every job of a whole run, as its rule and wildcards."""
        require_few_enough(self.config)
        for name, space in self.config.spaces.items():
            own: Wildcards = {"space": name}
            for kind in KINDS:
                bank, sub = space.bank(kind), own | {"kind": kind}
                if not bank.bank:
                    yield from (
                        ("coarse_bank", sub),
                        ("bands", sub),
                        *[("fill_band", sub)] * bank.cells,
                    )
                for _ in range(bank.filter_slices):
                    yield from (
                        ("filter", sub | {"first": a, "last": b}) for a, b in chunk_ranges(self.config)
                    )
                    yield "slides", sub
                yield from ((rule, sub) for rule in ("merge_bank", "background", "predict", "threshold"))
            yield from ((rule, own) for rule in ["injections", "fitting_factors"] * space.injections.batches)
            for label, check in space.cross_checks.items():
                rules = [
                    "cross_check_injections",
                    "cross_check_fitting_factors",
                    "cross_check_baseline",
                ] * check.batches
                yield from ((rule, own | {"check": label}) for rule in [*rules, "cross_check"])
            optional = ["injection_check"] * bool(self.config.injection_check.count) + ["search"] * bool(
                self.config.data.strain
            )
            yield from ((rule, own) for rule in ["average_fitting_factors", "sensitivity_maps", *optional])
        yield "write_report", {}

    def cost(self, rule: str, wildcards: Wildcards) -> Cost:
        if rule == "write_report":
            return Cost(2 + 3 * len(self.config.spaces), 400, 3 * len(self.config.spaces))
        space, kind = wildcards["space"], wildcards.get("kind")
        if rule in ("coarse_bank", "bands", "fill_band", "merge_bank"):
            start, work = (
                _KERNELS if rule in ("coarse_bank", "fill_band") else _PLAIN,
                self._placing(rule, space, str(kind)),
            )
        elif kind:
            start, work = (
                _PLAIN if rule == "threshold" else _KERNELS,
                self._background(rule, space, kind, wildcards),
            )
        elif rule in ("injection_check", "search"):
            start, work = _KERNELS, self._searching(rule, space)
        else:
            start, work = (
                _KERNELS
                if rule.endswith(("fitting_factors", "baseline")) and "average" not in rule
                else _PLAIN,
                self._fitting(rule, space, wildcards.get("check")),
            )
        return Cost(start[0] + work.seconds, start[1] + work.memory_mb, 0.02 + work.disk_mb)

    def _placing(self, rule: str, space: str, kind: str) -> Cost:
        own, count = self.config.spaces[space], self.templates(space, kind)
        bank, disk = own.bank(kind), count * _BYTES_PER_TEMPLATE / 1e6
        if rule == "bands":
            return Cost(0, 0, 0)
        if rule == "merge_bank":
            return Cost(3e-6 * count, 5e-4 * count, disk)
        _, tilt, length = _geometry(own.region(), self.config.noise.f_lower)
        each = (
            8e-6
            + (4e-4 * tilt**2 if kind == "precessing" else 0)
            + 2 * making_seconds(getattr(own.models.placement, kind), length)
        )
        seeds = self.templates(space, "aligned") * (kind == "precessing")
        if rule == "coarse_bank":
            placed = count * (0.25 if kind == "aligned" else 0.01)
            return Cost(1e-5 * (placed + seeds) + 3 * placed * each, 3e-3 * (placed + seeds), 0.2 * disk)
        part = count / bank.cells
        return Cost(
            0.12 * bank.convergence * part * each + 2e-6 * seeds,
            4e-3 * part + 1e-3 * seeds,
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
        models = check if check and rule == "cross_check_fitting_factors" else own.models
        length, count = (
            _geometry(own.region(), self.config.noise.f_lower)[2],
            sum(self.templates(space, kind) for kind in kinds),
        )
        each = making_seconds(models.signal, length) + 1e-3 * len(kinds) + 8e-9 * count
        each += sum(24 * making_seconds(getattr(models.template, kind), length) for kind in kinds)
        return Cost(
            (total * each + 3e-5 * count) / batches + 3e-6 * count,
            200 + 1.6e-3 * count,
            2e-4 * total / batches,
        )

    def _trigger_rate(self, kind: str, threshold: float) -> float:
        """For one template in one detector, in Hz."""
        return (0.003 if kind == "aligned" else 0.012) * float(np.exp((25 - threshold**2) / 2))

    def _filter_seconds(self, space: str, kind: str, data_seconds: float, threshold: float) -> float:
        """For one template."""
        own = self.config.spaces[space]
        name = getattr(own.models.template, kind) or getattr(own.models.placement, kind)
        making = 2e-4 + 20 * making_seconds(name, 0)
        return making + data_seconds * (
            (0.6e-6 if kind == "aligned" else 1.5e-6) + 4e-5 * self._trigger_rate(kind, threshold)
        )

    def _background(self, rule: str, space: str, kind: str, wildcards: Wildcards) -> Cost:
        own, count = self.config.background, self.templates(space, kind)
        slices, rate = (
            self.config.spaces[space].bank(kind).filter_slices,
            self._trigger_rate(kind, own.single_threshold),
        )
        chunks = int(wildcards["last"]) - int(wildcards["first"]) + 1 if rule == "filter" else own.chunks
        seconds = 2 * chunks * own.chunk_duration
        triggers = count / slices * seconds * rate
        events = min(
            own.max_coincidences,
            count * (seconds / 2 * rate) ** 2 * 2 * self.config.coincidence_windows.max() / own.slide_step,
        )
        if rule == "filter":
            work = (
                count / slices * self._filter_seconds(space, kind, seconds, own.single_threshold)
                + 3e-4 * seconds
            )
            return Cost(
                2e-6 * count + work,
                3e-4 * count + 0.04 * min(seconds, 16384) + 1e-4 * triggers,
                3.6e-5 * triggers,
            )
        if rule == "slides":
            return Cost(
                2e-6 * count + 1e-6 * triggers,
                3e-4 * count + 2e-4 * triggers + 1e-4 * events / slices,
                (2.6e-5 * events / slices + 3.6e-5 * min(triggers, 2 * events / slices)),
            )
        if rule == "predict":
            return Cost(12 + 7e-5 * count, 200 + 1.5e-3 * count, 0.3)
        if rule == "background":
            return Cost(5e-7 * events, 1.2e-4 * events, 1e-5 * events)
        return Cost(0, 1e-5 * events, 0.2)

    def _searching(self, rule: str, space: str) -> Cost:
        if rule == "search":
            # Strain at 4,096 Hz in float64.
            data = self.config.data
            paths = [Path(name) for detector in data.strain for name in data.files(detector)]
            seconds = sum(path.stat().st_size for path in paths if path.is_file()) / 32768
            passes, threshold = 2, self.config.data.single_threshold
        else:
            passes, threshold = (
                2 * -(-self.config.injection_check.count // 32),
                self.config.background.single_threshold,
            )
            seconds = 128 * passes
        counts = {kind: self.templates(space, kind) for kind in KINDS}
        work = sum(
            n * passes * self._filter_seconds(space, kind, seconds / passes, threshold)
            for kind, n in counts.items()
        )
        triggers = sum(n * seconds * self._trigger_rate(kind, threshold) for kind, n in counts.items())
        extra = 2e-4 * triggers if rule == "search" else 0.05 * self.config.injection_check.count
        return Cost(
            3 + work + extra,
            200 + 1.2e-3 * sum(counts.values()) + (0.3 * seconds + 1e-4 * triggers) * (rule == "search"),
            1,
        )
