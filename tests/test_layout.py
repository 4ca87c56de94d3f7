"""The rules of docs/architecture.md."""

import ast
import re
import subprocess
import sys

import pytest

import skymax
from skymax.formats.package_files import ROOT
from skymax.waveforms.registry import KNOWN

PACKAGE = ROOT / "src" / "skymax"
ORDER = [
    "errors",
    "parallel",
    "kernels",
    "physics",
    "config",
    "waveforms",
    "bank",
    "strain",
    "filter",
    "coincidence",
    "ranking",
    "candidates",
    "significance",
    "sensitivity",
    "formats",
    "report",
    "stages",
    "pipeline",
    "api",
    "cli",
    "__init__",
    "__main__",
]
MODULES = {str(path.relative_to(PACKAGE)): path.read_text() for path in sorted(PACKAGE.rglob("*.py"))}


def imported_layers(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (
            name.split(".")[1] for name in names if name.startswith("skymax.") and "__version__" not in name
        )


def test_a_folder_imports_only_from_those_before_it():
    wrong = [
        f"{name} imports {layer}"
        for name, source in MODULES.items()
        for layer in imported_layers(source)
        if ORDER.index(layer) > ORDER.index(name.split("/")[0].removesuffix(".py"))
    ]
    assert len(MODULES) > 100
    assert wrong == []


def test_no_folder_hides_a_public_name():
    assert {name.split("/")[0].removesuffix(".py") for name in MODULES}.isdisjoint(skymax.__all__)


def test_commands_are_only_their_arguments():
    assert [
        name for name, source in MODULES.items() if name.startswith("cli/") and source.count("\n") > 100
    ] == []


def test_only_the_network_and_the_readers_name_a_detector():
    rules = {path.name: path.read_text() for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*")]}
    naming = {
        name for name, source in (MODULES | rules).items() if re.search(r"\b[HLVKI]1(\b|_)", source, re.I)
    }
    assert {name for name in naming if not name.startswith("formats/")} == {"physics/network.py"}


def test_only_the_registry_tests_a_models_name():
    def tests_a_name(source):
        comparisons = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Compare))
        words = (
            part.value for node in comparisons for part in ast.walk(node) if isinstance(part, ast.Constant)
        )
        return any(
            (isinstance(word, str) and len(word) > 2 and re.search("EOB|Taylor|Phenom", word))
            or word in KNOWN
            for word in words
        )

    assert [name for name, source in MODULES.items() if tests_a_name(source)] == ["waveforms/registry.py"]


EQUATIONS = re.findall(
    r"^\| ([^|]+) \|[^|]*\| `([\w./]+)`: `([\w.]+)` \|$", (ROOT / "docs/architecture.md").read_text(), re.M
)


def test_the_table_of_equations_is_read():
    assert len(EQUATIONS) > 15


@pytest.mark.parametrize(("part", "module", "function"), EQUATIONS)
def test_each_equations_function_names_it(part, module, function):
    node = ast.parse(MODULES[module])
    for name in function.split("."):
        (node,) = (child for child in node.body if getattr(child, "name", "") == name)
    kind, number = re.match(r"(equation|section)s? ([\dIVX]+(?: [A-D]\b)?)", part).groups()
    assert re.search(rf"{kind}s? [^.]*?\b{number}\b", " ".join(ast.get_docstring(node).split()), re.I)


def test_the_docs_tables_are_those_of_the_recorded_results():
    done = subprocess.run(
        [sys.executable, "-m", "scripts.docs.write_tables", "--check"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, "")
