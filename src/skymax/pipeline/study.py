"""The config, as the rules' input, parameter and resource functions."""

import contextlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from skymax.config import SEARCH_PARTS, Config
from skymax.config.spaces import KINDS, BankConfig
from skymax.errors import SkymaxError
from skymax.formats.atomic import require_current_run
from skymax.formats.config import load_config, resolve, save_resolved
from skymax.formats.documents import read_document
from skymax.formats.identity import digest
from skymax.formats.output_folder import chunk_ranges
from skymax.formats.records import require_same
from skymax.pipeline import jobs, lock
from skymax.pipeline.cost import Planner
from skymax.pipeline.pilot_cache import pilots
from skymax.pipeline.resources import light_rules, most_templates
from skymax.pipeline.run import SETTINGS_VARIABLE, Run, stop
from skymax.pipeline.search_rules import SearchRules
from skymax.ranking.registry import ranking_statistic
from skymax.stages import dependencies
from skymax.waveforms.bank_kinds import BANK_KINDS

Wildcards = Any
# The settings file that `skymax run` has just put through the preflight checks.
CHECKED_VARIABLE = "SKYMAX_CHECKED"


class Study(Run):
    planner: Planner

    def __init__(self, config: Config, outdir: str) -> None:
        jobs.require_few_enough(config)
        self.config, self.outdir = config, outdir
        self.settings_file = save_resolved(config, Path(outdir))
        self._folder = Path(outdir).absolute()
        self.planner = Planner(config, pilots(config, Path(outdir)), self._folder)
        self.search_rules = SearchRules(
            self.planner.search,
            self.searched_banks,
            "{space}/search",
            "{space}/search/work/",
            "logs/{space}/search",
            "{space}",
        )
        for space in config.spaces if config.data.strain else ():
            self.planner.search(space).memo.save()

    @classmethod
    def from_snakemake(cls, given: dict[str, Any], workflow: Any) -> Self:
        """From Snakemake's `config`. Without a config file, its keys change the demo."""
        files = workflow.configfiles
        raw = dict(given) if files else {"extends": "demo", **given}
        outdir = str(raw.pop("outdir", "results"))
        try:
            if not workflow.is_main_process and SETTINGS_VARIABLE in os.environ:
                return cls._of_running_study(Path(os.environ[SETTINGS_VARIABLE]))
            config = resolve(raw, Path(files[-1]).parent, str(files[-1])) if files else resolve(raw, Path())
            # Snakemake's own --directory replaces the output folder.
            return cls(config, "." if workflow.overwrite_workdir else outdir)
        except SkymaxError as error:
            stop(error)

    @classmethod
    def _of_running_study(cls, settings: Path) -> Self:
        """A cluster job reads the Snakefile again, in another folder, and the config may have changed."""
        require_current_run(settings.parents[1])
        return cls(load_config(settings), str(settings.parents[1]))

    def take_folder(self) -> None:
        """Check the config, and lock the output folder until Snakemake ends."""
        if os.environ.get(CHECKED_VARIABLE) != self.settings_file:
            from skymax.pipeline import preflight

            preflight.check(self.config)
        lock.take_over(Path())
        os.environ[SETTINGS_VARIABLE] = str(Path.cwd() / self.settings_file)

    def light_rules(self) -> list[str]:
        return light_rules(self.planner)

    def fingerprint(self, used: Callable[..., dict[str, Any]]) -> Callable[[Wildcards], str]:
        """A rule parameter that changes when the settings in `used` do. Wildcards fill its arguments."""
        names = inspect.signature(used).parameters
        return lambda wildcards: digest(
            used(self.config, **{k: v for k, v in wildcards.items() if k in names})
        )

    def most_templates(self, wildcards: Wildcards) -> int:
        return most_templates(self.planner, wildcards.space, wildcards.kind)

    def _bank(self, wildcards: Wildcards) -> BankConfig:
        return self.config.spaces[wildcards.space].bank(wildcards.kind)

    def seed_banks(self, wildcards: Wildcards) -> list[str]:
        seed_kind = BANK_KINDS[wildcards.kind].seed_kind
        return [f"{wildcards.space}/{seed_kind}/bank.hdf"] if seed_kind else []

    def _placed(self, wildcards: Wildcards, cells: list[int] | range) -> list[str]:
        folder = f"{wildcards.space}/{wildcards.kind}"
        return [f"{folder}/coarse.hdf", *(f"{folder}/bands/{cell}.hdf" for cell in cells)]

    def band_seeds(self, wildcards: Wildcards) -> list[str]:
        earlier = jobs.earlier_neighbours(self._bank(wildcards), int(wildcards.cell))
        return self.seed_banks(wildcards) + self._placed(wildcards, earlier)

    def bank_parts(self, wildcards: Wildcards) -> list[str]:
        bank = self._bank(wildcards)
        return [] if bank.bank else self._placed(wildcards, range(bank.cells))

    def banks(self, wildcards: Wildcards) -> list[str]:
        check = self.config.spaces[wildcards.space].cross_checks.get(wildcards.get("check"))
        return [f"{wildcards.space}/{kind}/bank.hdf" for kind in (check.kinds if check else KINDS)]

    def searched_banks(self, wildcards: Wildcards) -> list[str]:
        kinds = self.config.spaces[wildcards.space].searched_kinds
        return [f"{wildcards.space}/{kind}/bank.hdf" for kind in kinds]

    def batches(self, folder: str) -> Callable[[Wildcards], list[str]]:
        def files(wildcards: Wildcards) -> list[str]:
            space = self.config.spaces[wildcards.space]
            count = space.cross_checks.get(wildcards.get("check"), space.injections).batches
            return [f"{folder.format(**wildcards)}/{batch}.hdf" for batch in range(count)]

        return files

    def cross_checks(self) -> list[str]:
        return [
            f"{name}/cross-checks/{c}.json"
            for name, space in self.config.spaces.items()
            for c in space.cross_checks
        ]

    def slices(self, wildcards: Wildcards) -> int:
        return self._bank(wildcards).filter_slices

    def triggers(self, wildcards: Wildcards) -> list[str]:
        folder = f"{wildcards.space}/{wildcards.kind}/triggers/slice-{wildcards.part}"
        return [
            f"{folder}/chunks-{first}-{last}.hdf" for first, last in chunk_ranges(self.config, Path(folder))
        ]

    def slides(self, wildcards: Wildcards) -> list[str]:
        return [
            f"{wildcards.space}/{wildcards.kind}/slides/slice-{part}.hdf"
            for part in range(self.slices(wildcards))
        ]

    def injection_check(self, wildcards: Wildcards) -> list[str]:
        return [f"{wildcards.space}/injection-check.json"] if self.config.injection_check.count else []

    def of_every_bank(self, file: str) -> list[str]:
        return [f"{name}/{kind}/{file}" for name, space in self.config.spaces.items() for kind in space.kinds]

    def prediction(self, wildcards: Wildcards) -> list[str]:
        return [f"{wildcards.space}/{wildcards.kind}/prediction.hdf"] * BANK_KINDS[
            wildcards.kind
        ].has_prediction

    def sampled(self, wildcards: Wildcards) -> list[str]:
        """Thresholds from before sampling stay as they are while they are current, as after any upgrade."""
        folder, settings = Path(wildcards.space, wildcards.kind), (wildcards.space, wildcards.kind)
        with contextlib.suppress(SkymaxError, OSError, KeyError):
            document = read_document(self._folder / folder / "thresholds.json", "thresholds")
            wanted = dependencies.background(self.config, *settings) | dependencies.thresholds(self.config)
            require_same(folder, document["provenance"]["settings"], wanted, "")
            if "sampled" not in document["sub_search"]["estimates"]:
                return []
        return [str(folder / "sampled-snr.hdf")]

    def options(self, *names: str) -> Callable[..., str]:
        """`--NAME FILE` for each file among the rule's inputs of those names."""
        return lambda _, input: " ".join(f"--{name} {path}" for name in names for path in input[name])

    def prior(self, wildcards: Wildcards) -> list[str]:
        return [f"{wildcards.space}/{wildcards.kind}/prior.hdf"] * ranking_statistic(
            wildcards.ranking
        ).uses_prior

    def search_results(self, wildcards: Wildcards) -> list[str]:
        batches = range(self.config.spaces[wildcards.space].searches.batches)
        names = [f"searches/fitting-factors/{batch}.hdf" for batch in batches]
        for kind, ranking in SEARCH_PARTS:
            names += [f"{kind}/bank.hdf", f"{kind}/sampled-{ranking}.hdf"]
            names += [f"{kind}/ladders-{ranking}/{batch}.hdf" for batch in batches]
        return [f"{wildcards.space}/{name}" for name in dict.fromkeys(names)]
