"""Rewrite the tables of results in the README and the docs from the JSON in docs/results.

    python -m scripts.docs.write_tables [--check]

A table stands between `<!-- table NAME -->` and `<!-- end -->`. Its rows come from the function NAME in one
of the `*_tables` modules.
"""

import argparse
import re
import sys
from pathlib import Path

from scripts.docs import benchmark_tables, best_tables, check_tables, search_tables, study_tables

ROOT = Path(__file__).absolute().parents[2]
_MODULES = (benchmark_tables, best_tables, check_tables, search_tables, study_tables)
_TABLE = re.compile(r"(<!-- table (\w+) -->\n).*?(<!-- end -->)", re.S)


def table(name: str) -> str:
    (make,) = (getattr(m, name) for m in _MODULES if hasattr(m, name))
    header, *rows = ([str(cell) for cell in row] for row in make())
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--check", action="store_true", help="write nothing; fail if a table is out of date")
    args = parser.parse_args()
    stale = []
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        text = _TABLE.sub(lambda match: match[1] + table(match[2]) + match[3], page.read_text())
        if text != page.read_text():
            stale.append(page.name)
            if not args.check:
                page.write_text(text)
    if stale and args.check:
        sys.exit(f"the tables in {', '.join(stale)} are out of date; run python -m scripts.docs.write_tables")


if __name__ == "__main__":
    main()
