"""Rewrite the tables of results in the README and the docs from the JSON in docs/results.

A table stands between `<!-- table NAME -->` and `<!-- end -->`. With --check, nothing is written, and the
status says whether all are up to date.
"""

import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("tables")))

import benchmark_tables
import best_tables
import check_tables
import search_tables
import study_tables

ROOT = Path(__file__).absolute().parents[1]
_MODULES = (benchmark_tables, best_tables, check_tables, search_tables, study_tables)
_BLOCK = re.compile(r"(<!-- table (\w+) -->\n).*?(<!-- end -->)", re.S)


def table(name: str) -> str:
    (make,) = (getattr(m, name) for m in _MODULES if hasattr(m, name))
    header, *rows = ([str(cell) for cell in row] for row in make())
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def main() -> None:
    stale = []
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        text = _BLOCK.sub(lambda found: found[1] + table(found[2]) + found[3], page.read_text())
        if text != page.read_text():
            stale.append(page.name)
            if "--check" not in sys.argv:
                page.write_text(text)
    if stale and "--check" in sys.argv:
        sys.exit(f"the tables in {', '.join(stale)} are out of date; run scripts/write_tables.py")


if __name__ == "__main__":
    main()
