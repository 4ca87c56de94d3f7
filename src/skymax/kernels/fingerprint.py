"""A fingerprint of a module's source, and of all the source that its globals can come from.

Numba freezes globals into machine code, whichever module they were defined in. Imports are found
with patterns, because parsing every module would slow each job's start.
"""

import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import skymax

_FUNCTION = re.compile(r"^( *)def .*\n(?:\1[ )].*\n|\n)*", re.M)
_IMPORT = re.compile(r"^ *(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.M)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas +\w+")


@functools.cache
def fingerprint(name: str, path: Path) -> str:
    """Of the module `name`, the skymax modules that it imports at any remove, and its libraries' versions.

    Imports inside functions do not count. Where the package is installed does not either.
    """
    facts: dict[str, str] = {}
    waiting = {name: path}
    while waiting:
        module, file = waiting.popitem()
        facts[module], imported = _read(module, file)
        for other in imported - facts.keys():
            if source := _own_source(other):
                waiting[other] = source
            elif "." not in other:
                facts[other] = str(getattr(sys.modules.get(other), "__version__", ""))
    return hashlib.sha256(repr(sorted(facts.items())).encode()).hexdigest()


@functools.cache
def _read(name: str, path: Path) -> tuple[str, set[str]]:
    """A module's hash, and every name that its imports may load as a module."""
    text = path.read_text(encoding="utf-8")
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    imported = {parent for target in _targets(text, package) for parent in _with_parents(target)}
    return hashlib.sha256(text.encode()).hexdigest(), imported


def _targets(text: str, package: str) -> Iterator[str]:
    for origin, names in _IMPORT.findall(_FUNCTION.sub("", text)):
        if origin:
            origin = importlib.util.resolve_name(origin, package)
            yield origin
        for name in re.findall(r"[\w.]+", _COMMENT_OR_ALIAS.sub("", names)):
            yield f"{origin}.{name}" if origin else name


def _with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: depth + 1]) for depth in range(len(parts))]


@functools.cache
def _own_source(name: str) -> Path | None:
    if name == skymax.__name__:
        return Path(skymax.__file__)
    package, _, last = name.rpartition(".")
    parent = _own_source(package) if package else None
    if parent is None or parent.name != "__init__.py":
        return None
    forms = (parent.parent / last / "__init__.py", parent.with_name(f"{last}.py"))
    return next((path for path in forms if path.is_file()), None)
