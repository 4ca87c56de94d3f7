"""A fingerprint of all the source that a kernel can depend on, by which `compiling` names its cache.

Numba freezes globals into machine code, whichever module they were defined in. So a kernel must be compiled
again when any module that its module imports has changed. Imports are found with regular expressions, because
parsing every module would slow each job's start.
"""

import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import skymax

# `_FUNCTION` matches a function with its body. `_IMPORT` matches an import statement, and captures its origin
# (if any) and its names.
_FUNCTION = re.compile(r"^( *)def .*\n(?:\1[ )].*\n|\n)*", re.M)
_IMPORT = re.compile(r"^ *(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.M)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas +\w+")


@functools.cache
def fingerprint(name: str, path: Path) -> str:
    """Return a hash of the module `name`, whose file is `path`, and of everything that it imports.

    That covers the source of the skymax modules that it imports, directly or not, and the versions of other
    libraries. Imports inside functions do not count, and nor does the place where the package is installed.
    """
    # `facts` maps each skymax module to the hash of its source, and each other library to its version.
    facts: dict[str, str] = {}
    waiting = {name: path}
    while waiting:
        module, file = waiting.popitem()
        facts[module], imported = _read(module, file)
        for other in imported - facts.keys():
            if source := _skymax_source(other):
                waiting[other] = source
            # Only a library's top-level name counts. One that has no version, or is not loaded, gives "".
            elif "." not in other:
                facts[other] = str(getattr(sys.modules.get(other), "__version__", ""))
    return hashlib.sha256(repr(sorted(facts.items())).encode()).hexdigest()


@functools.cache
def _read(name: str, path: Path) -> tuple[str, set[str]]:
    """Return the hash of a module's source, and every name that its imports may load as a module."""
    text = path.read_text(encoding="utf-8")
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    imported = {parent for target in _targets(text, package) for parent in _with_parents(target)}
    return hashlib.sha256(text.encode()).hexdigest(), imported


def _targets(text: str, package: str) -> Iterator[str]:
    """Yield the full names that the source `text` imports outside functions, from within `package`.

    For `from a import b` it yields both a and a.b, since b may be a module.
    """
    for origin, names in _IMPORT.findall(_FUNCTION.sub("", text)):
        if origin:
            origin = importlib.util.resolve_name(origin, package)
            yield origin
        for name in re.findall(r"[\w.]+", _COMMENT_OR_ALIAS.sub("", names)):
            yield f"{origin}.{name}" if origin else name


def _with_parents(name: str) -> list[str]:
    """Return a dotted name with the packages above it, which importing it also runs: a, a.b and a.b.c."""
    words = name.split(".")
    return [".".join(words[: depth + 1]) for depth in range(len(words))]


@functools.cache
def _skymax_source(name: str) -> Path | None:
    """Return the file of the skymax module `name`, without importing it, or None if it is no such module."""
    if name == skymax.__name__:
        return Path(skymax.__file__)
    package, _, last = name.rpartition(".")
    parent = _skymax_source(package) if package else None
    if parent is None or parent.name != "__init__.py":
        return None
    forms = (parent.parent / last / "__init__.py", parent.with_name(f"{last}.py"))
    return next((path for path in forms if path.is_file()), None)
