"""What a repeated option means. argparse would keep the last value and drop the others in silence."""

import argparse
from typing import Any

from skymax.errors import InputError


class KeepEveryValue(argparse.Action):
    """The default action: lists accumulate, and any other option may only be repeated as it was."""

    given = False

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        flag: str | None = None,
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if self.given and self.nargs in ("+", "*"):
            values = [*earlier, *values]
        elif self.given and values != earlier:
            first, second = (" ".join(map(str, v if isinstance(v, list) else [v])) for v in (earlier, values))
            raise InputError(f"{flag} was given twice, as {first} and as {second}; give it once")
        self.given = True
        setattr(namespace, self.dest, values)
