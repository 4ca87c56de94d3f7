"""Reading YAML or JSON settings, with the line number of every key.

`formats.config` uses the line numbers to say where a bad setting is. PyYAML only parses the text into a tree
of nodes. The values are built here, so that sizes can be limited and repeated keys refused.
"""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from skymax.errors import InputError
from skymax.formats import limits
from skymax.formats.file_types import Kind, identify, one_line
from skymax.formats.text import UNDECODED, read_lenient_text, undecodable

KeyPath = tuple[str, ...]  # the keys that lead from the top of the file to a value: ("noise", "f_lower")

_TAG = "tag:yaml.org,2002:"  # begins the name of each of YAML's standard types
_DECIMAL = re.compile(r"[-+]?[0-9][0-9_]*")
_FLOAT = re.compile(r"[-+]?([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Tabs that YAML allows and PyYAML does not: after a separator, before a comment, and ending a line.
_HARMLESS_TABS = re.compile(r"(?<=[:,])[ \t]+|(?<![ \t])[ \t]+(?=#|$)", re.MULTILINE)


def read_yaml(path: str | Path) -> tuple[dict[str, Any], dict[KeyPath, int]]:
    """Return the file's mapping, and the line (from 1) of each path of keys.

    Keys are always strings. In a path, a list's item is named by its index: ("spaces", "0").
    """
    identify(path, "YAML or JSON text", Kind.TEXT)
    root = _compose(path, _without_harmless_tabs(read_lenient_text(path, limits.MAX_CONFIG_BYTES)))
    if root is None or root.tag == _TAG + "null":
        raise InputError(f"{path}: is empty, apart from comments")
    builder = _Builder(path)
    if not isinstance(root, yaml.MappingNode):
        description = "a list" if isinstance(root, yaml.SequenceNode) else "plain text"
        raise builder.fault(root, f"expected a mapping of `key: value` lines, found {description}")
    return builder.build(root, ()), builder.lines


def _without_harmless_tabs(text: str) -> str:
    """Return `text` with spaces for the tabs that are valid YAML or JSON, but that PyYAML would refuse."""
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return _HARMLESS_TABS.sub(lambda blanks: blanks[0].replace("\t", " "), text)
    return text.replace("\t", " ")  # JSON may be indented with tabs, and has none inside its strings


def _compose(path: str | Path, text: str) -> yaml.Node | None:
    """Parse `text` into PyYAML's tree of nodes, or None if it is empty. Syntax errors become `InputError`."""
    try:
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = str(error.problem)
        lines = text.split("\n")
        if r"'\t'" in cause:
            cause = "has a tab, which YAML does not allow here; use spaces"
        # The parser may stumble only on the line after a no-break space, so both lines are searched.
        elif no_break_line := next(
            (n for n in (line, line - 1) if "\xa0" in "".join(lines[n - 1 : n])), None
        ):
            line, cause = (
                no_break_line,
                f"has a no-break space, which YAML does not take as a space ({cause})",
            )
        elif error.context and error.context_mark:
            cause += f" ({error.context}, from line {error.context_mark.line + 1})"
        raise InputError(f"{path}: line {line}: {one_line(cause)}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}: line {line}: has the control character {error.character:#x}") from error
    except RecursionError as error:
        raise InputError(f"{path}: is nested deeper than the limit of {limits.MAX_CONFIG_DEPTH}") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: has a bad escape sequence ({one_line(error)})") from error


class _Builder:
    """Turns PyYAML's nodes into dicts, lists and scalars, and notes each key path's line in `lines`.

    An alias (`*name`) is built anew wherever it is used, and so counts against the limits each time.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self.lines: dict[KeyPath, int] = {}
        self._values = 0
        self._constructor = yaml.constructor.SafeConstructor()

    def fault(self, node: yaml.Node, cause: str) -> InputError:
        """Return an error, for the caller to raise, that gives the line of `node` and the `cause`."""
        return InputError(f"{self.path}: line {_line(node)}: {one_line(cause)}")

    def build(self, node: yaml.Node, keys: KeyPath, depth: int = 0) -> Any:
        """Return the value of `node`, which lies at the path `keys` and is nested `depth` levels deep."""
        self._values += 1
        if self._values > limits.MAX_CONFIG_VALUES:
            raise self.fault(node, f"aliases expand beyond the limit of {limits.MAX_CONFIG_VALUES:,} values")
        if depth > limits.MAX_CONFIG_DEPTH:
            raise self.fault(node, f"is nested deeper than the limit of {limits.MAX_CONFIG_DEPTH}")
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node)
        if node.tag not in (_TAG + "map", _TAG + "seq"):
            raise self.fault(node, f"the tag {node.tag} is not supported")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth + 1)
        self.lines.update({(*keys, str(index)): _line(item) for index, item in enumerate(node.value)})
        return [self.build(item, (*keys, str(index)), depth + 1) for index, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, keys: KeyPath, depth: int) -> dict[str, Any]:
        """Return a mapping node as a dict, applying YAML's merge key `<<` and refusing a repeated key."""
        mapping: dict[str, Any] = {}
        # Merged mappings come first, so that keys written in this mapping override theirs. In a list of
        # merged mappings the earlier ones win, so they are applied last.
        for merged in (value for key, value in node.value if key.tag == _TAG + "merge"):
            for source in reversed(merged.value) if isinstance(merged, yaml.SequenceNode) else [merged]:
                if not isinstance(source, yaml.MappingNode):
                    raise self.fault(source, "`<<` can merge only mappings")
                mapping.update(self.build(source, keys, depth))
        first_lines: dict[str, int] = {}
        for key, value in node.value:
            if key.tag == _TAG + "merge":
                continue
            name = self._key(key)
            if name in first_lines:
                dotted = ".".join((*keys, name))
                raise self.fault(key, f"the key {dotted} is repeated (first on line {first_lines[name]})")
            first_lines[name] = self.lines[(*keys, name)] = _line(key)
            mapping[name] = self.build(value, (*keys, name), depth)
        return mapping

    def _key(self, node: yaml.Node) -> str:
        """Return a key's text as it was written, even if it looks like a number or a boolean."""
        if not isinstance(node, yaml.ScalarNode):
            raise self.fault(node, "a key must be a name, not a list or a mapping")
        if UNDECODED in node.value:
            raise undecodable(self.path, _line(node))
        if not node.value.isprintable():
            # No-break spaces, pasted from a web page, look like indentation and are not.
            raise self.fault(node, f"the key {node.value!a} has an invisible character; retype the line")
        return str(node.value)

    def _scalar(self, node: yaml.ScalarNode) -> Any:
        """Return a scalar's value. Unquoted digits are read as decimal, and dates and times stay as text."""
        text = node.value
        if UNDECODED in text:
            raise undecodable(self.path, _line(node))
        try:
            # PyYAML alone would follow YAML 1.1, where 1e-2 is a string, 010 is 8 and 1:30 is 90.
            if node.style is None:
                if _DECIMAL.fullmatch(text):
                    return int(text.replace("_", ""))
                if _FLOAT.fullmatch(text):
                    return float(text.replace("_", ""))
            if node.tag == _TAG + "timestamp" or (":" in text and node.tag in (_TAG + "int", _TAG + "float")):
                return text
            return self._constructor.construct_object(node, deep=True)
        except (yaml.YAMLError, ValueError, LookupError) as error:
            tag = node.tag.removeprefix(_TAG)
            raise self.fault(node, f"{one_line(text, 40)!r} cannot be read as {tag}") from error


def _line(node: yaml.Node) -> int:
    """Return the line on which `node` starts, counted from 1."""
    return int(node.start_mark.line) + 1
