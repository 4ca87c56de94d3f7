"""The steps that write a study's report, and compare studies."""

from pathlib import Path

from skymax.errors import InputError
from skymax.report.finished_study import load_study
from skymax.report.study_comparison import write_comparison
from skymax.report.study_report import write_report
from skymax.stages import dependencies
from skymax.stages.context import Context


def report(context: Context, outdir: Path) -> None:
    write_report(context.config, outdir, context.provenance(dependencies.report(context.config)))


def compare(folders: list[Path], output: Path) -> tuple[Path, Path]:
    """Compare the studies in `folders` on a page and in a CSV file, and return the paths of those two.

    output: the name of either file; the other differs only in its suffix
    """
    if len(folders) < 2:
        raise InputError("give two or more output folders")
    places = [folder.resolve() for folder in folders]
    if repeated := [folder for folder, place in zip(folders, places, strict=True) if places.count(place) > 1]:
        raise InputError(f"{repeated[-1]}: is given twice")
    if output.is_dir():
        raise InputError(f"--output {output}: is a folder; name a file, such as comparison.html")
    names = [place.name for place in places]
    # The studies are labelled by their folders' names. If two are alike, or one is "setting" or "quantity",
    # which also head columns, all are labelled by their full paths.
    are_distinct = len({*names, "setting", "quantity"}) == len(names) + 2
    studies = dict(zip(names if are_distinct else map(str, places), map(load_study, folders), strict=True))
    page, table = output, output.with_suffix(".csv")
    if output.suffix.lower() == ".csv":
        page, table = output.with_suffix(".html"), output
    write_comparison(studies, page, table)
    return page, table
