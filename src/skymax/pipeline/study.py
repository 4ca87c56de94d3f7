"""`Study`, the object from which the Snakefile's rules get their inputs, parameters and resources."""

import contextlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from skymax.config import Config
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


def _bank_folder(wildcards: Wildcards) -> str:
    return f"{wildcards.space}/{wildcards.kind}"


class Study(Run):
    """A study's config, as the functions that the rules in `workflow/rules` call.

    Most methods are Snakemake input functions: they take a job's wildcards, and list its input files as paths
    from the output folder. Making a `Study` saves the config there, and runs any *pilots* that are
    missing. Those are the small trial runs from which the jobs' time and memory are forecast.
    """

    planner: Planner

    def __init__(self, config: Config, outdir: str) -> None:
        jobs.require_few_enough(config)
        self.config, self.outdir = config, outdir
        self.settings_file = save_resolved(config, Path(outdir))
        self._folder = Path(outdir).absolute()
        self.planner = Planner(config, pilots(config, Path(outdir)), self._folder)
        folders = ("{space}/search", "{space}/search/work/", "logs/{space}/search")
        self.search_rules = SearchRules(self.planner.search, self.searched_banks, *folders, "{space}")
        for space in config.spaces if config.data.strain else ():
            self.planner.search(space).file_summaries.save()

    @classmethod
    def from_snakemake(cls, settings: dict[str, Any], workflow: Any) -> Self:
        """The study that the Snakefile is to run.

        settings: the Snakefile's `config`, from --configfile and --config. With no config file, the settings
            are changes to the preset `demo`. A cluster job ignores them, and reads the run's saved config.
        workflow: the Snakefile's `workflow` object
        """
        files = workflow.configfiles
        raw = dict(settings) if files else {"extends": "demo", **settings}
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
        """The study as a cluster job must see it: from the `settings` file that the run saved.

        Such a job reads the Snakefile again, in another folder, and the user's config may have changed since.
        """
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

    def fingerprint(self, settings_of: Callable[..., dict[str, Any]]) -> Callable[[Wildcards], str]:
        """A rule parameter that changes with the settings that the rule uses, so that Snakemake reruns it.

        settings_of: a function of `stages.dependencies`, whose arguments are filled from the wildcards
        """
        names = inspect.signature(settings_of).parameters
        return lambda wildcards: digest(
            settings_of(self.config, **{k: v for k, v in wildcards.items() if k in names})
        )

    def most_templates(self, wildcards: Wildcards) -> int:
        return most_templates(self.planner, wildcards.space, wildcards.kind)

    def _bank(self, wildcards: Wildcards) -> BankConfig:
        return self.config.spaces[wildcards.space].bank(wildcards.kind)

    def seed_banks(self, wildcards: Wildcards) -> list[str]:
        """The finished bank to which this kind of bank adds templates, if there is one."""
        seed_kind = BANK_KINDS[wildcards.kind].seed_kind
        return [f"{wildcards.space}/{seed_kind}/bank.hdf"] if seed_kind else []

    def _placed(self, wildcards: Wildcards, cells: list[int] | range) -> list[str]:
        """The files of the coarse bank, and of these `cells` of the bank's grid of masses."""
        folder = _bank_folder(wildcards)
        return [f"{folder}/coarse.hdf", *(f"{folder}/bands/{cell}.hdf" for cell in cells)]

    def band_seeds(self, wildcards: Wildcards) -> list[str]:
        """All the templates that a `fill_band` job starts from."""
        earlier = jobs.earlier_neighbours(self._bank(wildcards), int(wildcards.cell))
        return self.seed_banks(wildcards) + self._placed(wildcards, earlier)

    def bank_parts(self, wildcards: Wildcards) -> list[str]:
        """The files to merge into a bank. There are none if the user supplies the bank."""
        bank = self._bank(wildcards)
        return [] if bank.bank else self._placed(wildcards, range(bank.cells))

    def banks(self, wildcards: Wildcards) -> list[str]:
        """The banks against which the study's or a cross-check's fitting factors are found."""
        check = self.config.spaces[wildcards.space].cross_checks.get(wildcards.get("check"))
        return [f"{wildcards.space}/{kind}/bank.hdf" for kind in (check.kinds if check else KINDS)]

    def searched_banks(self, wildcards: Wildcards) -> list[str]:
        kinds = self.config.spaces[wildcards.space].searched_kinds
        return [f"{wildcards.space}/{kind}/bank.hdf" for kind in kinds]

    def batches(self, folder: str) -> Callable[[Wildcards], list[str]]:
        """An input function for every batch of signals' file in `folder`, which may hold wildcards."""

        def files(wildcards: Wildcards) -> list[str]:
            space = self.config.spaces[wildcards.space]
            count = space.cross_checks.get(wildcards.get("check"), space.injections).batches
            return [f"{folder.format(**wildcards)}/{batch}.hdf" for batch in range(count)]

        return files

    def cross_checks(self) -> list[str]:
        spaces = self.config.spaces
        return [f"{name}/cross-checks/{check}.json" for name in spaces for check in spaces[name].cross_checks]

    def slices(self, wildcards: Wildcards) -> int:
        return self._bank(wildcards).filter_slices

    def triggers(self, wildcards: Wildcards) -> list[str]:
        """The trigger files of one slice of a bank, whose number is the wildcard `part`."""
        folder = f"{_bank_folder(wildcards)}/triggers/slice-{wildcards.part}"
        ranges = chunk_ranges(self.config, Path(folder))
        return [f"{folder}/chunks-{first}-{last}.hdf" for first, last in ranges]

    def slides(self, wildcards: Wildcards) -> list[str]:
        return [f"{_bank_folder(wildcards)}/slides/slice-{n}.hdf" for n in range(self.slices(wildcards))]

    def injection_check(self, wildcards: Wildcards) -> list[str]:
        return [f"{wildcards.space}/injection-check.json"] if self.config.injection_check.count else []

    def of_every_bank(self, file: str) -> list[str]:
        return [f"{name}/{kind}/{file}" for name, space in self.config.spaces.items() for kind in space.kinds]

    def prediction(self, wildcards: Wildcards) -> list[str]:
        has_prediction = BANK_KINDS[wildcards.kind].has_prediction
        return [f"{_bank_folder(wildcards)}/prediction.hdf"] if has_prediction else []

    def sampled(self, wildcards: Wildcards) -> list[str]:
        """The file of sampled rates that a bank's thresholds need.

        It is left out if thresholds.json is current and was made by a version without sampling, because an
        upgrade must rerun nothing.
        """
        folder, settings = Path(wildcards.space, wildcards.kind), (wildcards.space, wildcards.kind)
        with contextlib.suppress(SkymaxError, OSError, KeyError):
            document = read_document(self._folder / folder / "thresholds.json", "thresholds")
            wanted = dependencies.background(self.config, *settings) | dependencies.thresholds(self.config)
            require_same(folder, document["provenance"]["settings"], wanted, "")
            # Only a current file gets this far: if it is missing or out of date, the lines above raise.
            if "sampled" not in document["sub_search"]["estimates"]:
                return []
        return [str(folder / "sampled-snr.hdf")]

    def sampled_for_cut(self, wildcards: Wildcards) -> list[str]:
        """The file of sampled rates from which the filter takes its ranking cut, if it has one."""
        return [f"{_bank_folder(wildcards)}/sampled-snr.hdf"] if self.config.counted_far else []

    def options(self, *names: str) -> Callable[..., str]:
        """A function that gives `--NAME FILE` for each file among a job's inputs of those `names`."""
        return lambda _, input: " ".join(f"--{name} {path}" for name in names for path in input[name])

    def prior(self, wildcards: Wildcards) -> list[str]:
        uses_prior = ranking_statistic(wildcards.ranking).uses_prior
        return [f"{_bank_folder(wildcards)}/prior.hdf"] if uses_prior else []

    def compared_banks(self, wildcards: Wildcards) -> list[str]:
        """The banks in which the compared signals' fitting factors are found."""
        kinds = self.config.spaces[wildcards.space].searches.fitted_kinds
        return [f"{wildcards.space}/{kind}/bank.hdf" for kind in kinds]

    def comparison_inputs(self, wildcards: Wildcards) -> list[str]:
        """The files from which `skymax volumes` compares a space's searches."""
        searches = self.config.spaces[wildcards.space].searches
        batches = range(searches.batches)
        names = [f"searches/fitting-factors/{batch}.hdf" for batch in batches]
        for kind, ranking in searches.sub_searches:
            names += [f"{kind}/bank.hdf", f"{kind}/sampled-{ranking}.hdf"]
            names += [f"{kind}/ladders-{ranking}/{batch}.hdf" for batch in batches]
        return [f"{wildcards.space}/{name}" for name in dict.fromkeys(names)]
