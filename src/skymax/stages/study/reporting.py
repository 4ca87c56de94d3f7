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
    """Write a page and a CSV file, of which `output` names one, and return their names."""
    if len(folders) < 2:
        raise InputError("give two or more output folders")
    places = [folder.resolve() for folder in folders]
    if repeated := [folder for folder, place in zip(folders, places, strict=True) if places.count(place) > 1]:
        raise InputError(f"{repeated[-1]}: is given twice")
    if output.is_dir():
        raise InputError(f"--output {output}: is a folder; name a file, such as comparison.html")
    names = [place.name for place in places]
    # A label is also a heading, beside "setting" and "quantity".
    is_plain = len({*names, "setting", "quantity"}) == len(names) + 2
    studies = dict(zip(names if is_plain else map(str, places), map(load_study, folders), strict=True))
    page, table = (
        (output.with_suffix(".html"), output)
        if output.suffix.lower() == ".csv"
        else (output, output.with_suffix(".csv"))
    )
    write_comparison(studies, page, table)
    return page, table
