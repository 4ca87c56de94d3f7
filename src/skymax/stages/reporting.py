"""The step that writes a study's report."""

from pathlib import Path

from skymax.report.study_report import write_report
from skymax.stages import dependencies
from skymax.stages.context import Context


def report(context: Context, outdir: Path) -> None:
    write_report(context.config, outdir, context.provenance(dependencies.report(context.config)))
