"""`skymax search --cores N` and `--profile NAME`: Snakemake does the jobs that are not yet done.

Snakemake works in the search's `work` folder, and keeps its settings and logs there. The command itself holds
the folder's lock, decides which jobs are done, and writes the results at the end.
"""

import contextlib
import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from skymax.errors import SkymaxError
from skymax.formats.atomic import replacing, require_current_run, write_text
from skymax.formats.config import load_config, save_resolved
from skymax.formats.package_files import ROOT
from skymax.pipeline import lock, quiet_run
from skymax.pipeline.jobs import Wildcards
from skymax.pipeline.launch import snakemake_options
from skymax.pipeline.run import SETTINGS_VARIABLE, Run, stop
from skymax.pipeline.search_rules import STEP_OF, SearchRules, search_cost
from skymax.stages.context import Context
from skymax.stages.cost import START_WITH_KERNELS, Cost
from skymax.stages.search.job import Search
from skymax.stages.search.plan import Plan
from skymax.stages.search.steps import Job
from skymax.waveforms.bank_kinds import BANK_KINDS
from skymax.waveforms.basis import TemplateBasis

# CPU seconds for one filter to meet one second of data at a threshold of 4.5. This is on the slow side, since
# a search has no pilot to measure it.
_FILTER_S = 5e-6


class SearchRun(Run):
    """A search, as `workflow/search.smk` reads it from the file that `run_with_snakemake` wrote."""

    def __init__(self) -> None:
        path = Path(os.environ[SETTINGS_VARIABLE])
        self.work, order = path.parents[1], json.loads(path.read_text())
        self.planner, self.settings_file, self._templates = self, order["settings"], order["templates"]
        try:
            require_current_run(self.work)
            self.config = load_config(self.work / self.settings_file)
            self._plan = Plan(Context(self.config, order["space"]), self.work.parent)
        except SkymaxError as error:
            stop(error)
        self.targets = order["targets"]
        # The copies are new, which must not make Snakemake do the finished jobs again.
        banks = list(map(ancient, order["banks"]))
        # Snakemake works in the `work` folder, so the search's folder is "..", and `work` itself is "".
        self.search_rules = SearchRules(
            lambda _: self._plan, lambda _: banks, "..", "", "logs", order["space"]
        )

    def cost(self, rule: str, wildcards: Wildcards) -> Cost:
        def filter_seconds(kind: str, seconds: float, *_: float) -> float:
            return _FILTER_S * BANK_KINDS[kind].usual_filters * seconds

        return START_WITH_KERNELS.plus(
            search_cost(self._plan, STEP_OF[rule], wildcards, self._templates, filter_seconds)
        )


def run_with_snakemake(profile: str, cores: int | None, search: Search, jobs: list[Job]) -> None:
    """Do those `jobs` of the `search`, whose banks must be files."""
    banks = list(map(str, search.banks))
    options, plan, work = snakemake_options(profile, cores, []), search.plan, search.plan.folder / "work"
    with _as_a_run(work):
        plan.file_summaries.save()
        targets = [plan.path(step, *numbers) for step, numbers in jobs]
        for path in targets:
            path.unlink(missing_ok=True)  # it is out of date, which Snakemake cannot tell
        # The jobs get copies, so that no name that the user chose meets a shell.
        copies = [f"settings/bank-{number}" for number in range(len(banks))]
        for bank, copy in zip(banks, copies, strict=True):
            with replacing(work / copy) as partial:
                shutil.copyfile(bank, partial)
        # The *order* is the file from which `SearchRun` learns what to do.
        order: dict[str, Any] = {"settings": save_resolved(search.config, work), "space": search.context.name}
        order |= {"banks": copies, "templates": _by_kind(search), "targets": [path.name for path in targets]}
        write_text(order_file := work / "settings" / "search.json", json.dumps(order))
        os.environ[SETTINGS_VARIABLE] = str(order_file.absolute())
        options += ["--snakefile", str(ROOT / "workflow" / "search.smk"), "--rerun-triggers", "mtime"]
        with contextlib.chdir(work):
            status = quiet_run.run(options, str(work), headline=False, options=False)
    if status > 128:  # a signal stopped the run
        raise KeyboardInterrupt
    if status:
        raise SkymaxError(
            "the search is not finished; the same command carries on once the cause is put right"
        )


@contextlib.contextmanager
def _as_a_run(work: Path) -> Iterator[None]:
    """Disown the jobs of any earlier run. The variables that this run sets for its own jobs end with it."""
    environment, descriptor = os.environ.copy(), lock.take_over(work)
    try:
        yield
    finally:
        os.close(descriptor)
        os.environ.clear()
        os.environ.update(environment)


def _by_kind(search: Search) -> Counter[str]:
    """How many of the templates cost about as much as those of each kind of bank."""

    def traits(basis: TemplateBasis) -> tuple[bool, bool]:
        return basis.holds_for_any_view, bool(basis.orders)

    # This gives a kind of bank for templates of several chirps (True), and perhaps one for the others.
    wanted = traits(search.templates.basis)
    alike = {kind.precesses: name for name, kind in BANK_KINDS.items() if traits(kind.basis) == wanted}
    return Counter(
        alike.get(precesses, alike[True]) for precesses in search.templates.has_several_chirps().tolist()
    )
