"""Ideas that must each exist once, as docs/architecture.md lists them."""

import ast
import graphlib
import re

import pytest

from skymax.formats.package_files import ROOT

PACKAGE = ROOT / "src" / "skymax"
TREES = {
    str(path.relative_to(PACKAGE)): ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))
}
KIND_NAMES = {"aligned", "precessing", "fine", "harmonic", "sky-maxed"}


def asks_for_a_kind(tree):
    """Whether code reads a bank's flag, or compares something with a basis or with the name of a kind."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr == "harmonic":
            return True
        parts = list(ast.walk(node)) if isinstance(node, ast.Compare) else []
        if any(getattr(part, "attr", "") == "tilts" for part in parts):  # a population's spins can be aligned
            continue
        texts = {part.value for part in parts if isinstance(part, ast.Constant)}
        if texts & KIND_NAMES or {getattr(part, "id", "") for part in parts} & {"HARMONICS", "POLARISATIONS"}:
            return True
    return False


@pytest.mark.parametrize("code", ["bank.harmonic.any()", "kind == 'harmonic'", "basis is HARMONICS"])
def test_a_question_about_a_kind_is_noticed(code):
    assert asks_for_a_kind(ast.parse(code))


def test_only_the_waveforms_and_the_stored_forms_know_the_kinds_of_template():
    # `Bank` is the file's table in memory, and the config has a section for each kind of bank.
    stored_forms = ("formats/", "physics/parameters.py", "config/spaces.py")
    asking = [name for name, tree in TREES.items() if asks_for_a_kind(tree)]
    assert [name for name in asking if not name.startswith(("waveforms/", *stored_forms))] == []


def test_no_module_imports_itself_at_any_remove():
    """Imports inside functions count too."""
    modules = {
        f"skymax.{name[:-3]}".replace("/", ".").removesuffix(".__init__"): t for name, t in TREES.items()
    }
    imports = {
        name: {
            f"{node.module}.{alias.name}" if f"{node.module}.{alias.name}" in modules else node.module
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module in modules
            for alias in node.names
        }
        for name, tree in modules.items()
    }
    assert sum(map(len, imports.values())) > 1000
    graphlib.TopologicalSorter(imports).prepare()


def test_no_two_public_classes_share_a_name():
    names = [node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted({name for name in names if names.count(name) > 1 and name[0] != "_"}) == []


def test_no_name_hides_behind_the_word_own():
    def names(tree):
        return (getattr(node, key, None) for node in ast.walk(tree) for key in ("id", "arg", "attr", "name"))

    vague = re.compile(r"_?own(_\w+)?")
    assert [
        file for file, tree in TREES.items() if any(vague.fullmatch(name or "") for name in names(tree))
    ] == []
