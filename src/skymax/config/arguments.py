"""Check and convert the arguments of the public functions, by their annotations.

Without this, an argument of the wrong type fails deep inside skymax, with a message that names neither the
argument nor the type. The package's `__init__` wraps each function that it exports.
"""

import functools
import inspect
import math
import operator
import os
import re
import reprlib
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skymax.errors import InputError, SkymaxError

_WORDS: dict[Any, str] = {
    float: "a number",
    complex: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "a string",
    Path: "a path",
    types.NoneType: "None",
    np.ndarray: "numbers",
    ArrayLike: "real numbers",
}


def with_checked_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function`, so that an argument that cannot serve as its annotated type raises `InputError`."""
    signature, hints = inspect.signature(function), typing.get_type_hints(function)

    def converted(name: str, value: Any, hint: Any) -> Any:
        try:
            return _converted(value, hint)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name}: expected {_described(hint)}, found {_shown(value)}") from None

    def as_argument(flag: re.Match[str]) -> str:
        """Drop the dashes of a flag that is also an argument, as the stages word errors for the command."""
        return flag[1] if flag[1] in signature.parameters else flag[0]

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        bound = signature.bind(*args, **keywords)
        for name, value in bound.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                bound.arguments[name] = {key: converted(key, value[key], hints[name]) for key in value}
            else:
                bound.arguments[name] = converted(name, value, hints.get(name, Any))
        try:
            return function(*bound.args, **bound.kwargs)
        except SkymaxError as error:
            error.args = (re.sub(r"(?<!\S)--([a-z]+)\b", as_argument, str(error)),)
            raise

    return checked


def _split_hint(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """Split a type such as list[str] into `list` and `(str,)`. Every kind of union gives `typing.Union`."""
    origin = hint if hint == ArrayLike else typing.get_origin(hint) or hint
    return typing.Union if origin is types.UnionType else origin, typing.get_args(hint)


def _converted(value: Any, hint: Any) -> Any:
    """Return `value` as the type `hint`, or raise TypeError, ValueError or OverflowError if that fails."""
    origin, arguments = _split_hint(hint)
    if isinstance(value, str) and "\0" in value:  # no file can have such a name
        raise ValueError
    if origin is typing.Union:
        for choice in arguments[:-1]:
            try:
                return _converted(value, choice)
            except (TypeError, ValueError, OverflowError):
                continue
        return _converted(value, arguments[-1])
    if origin in (Mapping, dict) and isinstance(value, Mapping):
        return {_converted(key, arguments[0]): _converted(item, arguments[1]) for key, item in value.items()}
    if origin is Sequence and isinstance(value, list | tuple):
        return [_converted(item, arguments[0]) for item in value]
    if origin is tuple and isinstance(value, list | tuple | np.ndarray):
        return tuple(_converted(item, kind) for item, kind in zip(value, arguments, strict=True))
    if origin in _CONVERTERS:
        return _CONVERTERS[origin](value)
    # A string is a `Sequence` too, but must not pass for a list.
    if origin is Any or (origin is not Sequence and isinstance(value, origin)):
        return value
    raise TypeError


def _scalar(value: Any) -> Any:
    """Turn a NumPy scalar, or an array of one element, into a Python value. Anything else is left alone."""
    return value.item() if isinstance(value, np.ndarray | np.generic) else value


def _real(value: Any) -> float:
    if math.isnan(number := float(_scalar(value))):
        raise ValueError
    return number


def _whole(value: Any) -> int:
    value = _scalar(value)
    return int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)


def _truth(value: Any) -> bool:
    if isinstance(value, str) and value.lower() in ("false", "no", "off", "0"):  # `bool` would say True
        raise TypeError
    return bool(value)


def _numbers(value: Any, kinds: str = "biufc") -> Any:
    """Return `value` as numbers. `kinds` are NumPy's letters for the types that need no conversion."""
    array = np.asarray(value)
    if array.dtype.kind in kinds:
        return value if np.isscalar(value) else array
    # Conversion to float would lose an imaginary part ("c") or turn None into NaN, and "V" is a record.
    if array.dtype.kind in "cV" or None in array.ravel().tolist():
        raise TypeError
    return array.astype(float)


_CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    float: _real,
    complex: lambda value: complex(_scalar(value)),
    int: _whole,
    bool: _truth,
    Path: lambda value: Path(os.fsdecode(value)),
    np.ndarray: _numbers,
    ArrayLike: lambda value: _numbers(value, "biuf"),
}


def _described(hint: Any) -> str:
    """Name the type `hint` in words, for the "expected …" of an error."""
    origin, arguments = _split_hint(hint)
    if origin is typing.Union:
        return " or ".join(_described(choice) for choice in arguments if choice is not types.NoneType)
    if origin in (Mapping, dict):
        values = "" if arguments[1] is Any else f" whose values are each {_described(arguments[1])}"
        return f"a dictionary{values}"
    if origin is Sequence:
        return "a list of those"
    if origin is tuple:
        return f"{len(arguments)} values, each {_described(arguments[0])}"
    return _WORDS.get(origin) or f"{'an' if origin.__name__[0] in 'AEIOU' else 'a'} {origin.__name__}"


def _shown(value: Any) -> str:
    """Describe a `value` briefly, on one line, for the "found …" of an error."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_shown(key)}: {_shown(item)}' for key, item in list(value.items())[:3])}}}"
    if isinstance(value, int) and abs(value) >= 2**63:
        return "a number that is too large"
    is_plain = value is None or isinstance(value, int | float | complex | str | bytes | list | tuple)
    return " ".join(reprlib.repr(value).split()) if is_plain else f"an object of type {type(value).__name__}"
