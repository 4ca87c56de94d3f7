"""What an option means if it is typed twice. argparse would silently keep only the last value."""

import argparse
from typing import Any

from skymax.errors import InputError


class KeepEveryValue(argparse.Action):
    """Every option's default action. Lists accumulate, and any other option must repeat the same value."""

    was_typed = False

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if self.was_typed and self.nargs in ("+", "*"):
            values = [*earlier, *values]
        elif self.was_typed and values != earlier:
            first, second = (" ".join(map(str, v if isinstance(v, list) else [v])) for v in (earlier, values))
            raise InputError(f"{flag} was given twice, as {first} and as {second}; give it once")
        self.was_typed = True
        setattr(namespace, self.dest, values)
