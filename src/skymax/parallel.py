"""One job's loop, spread over several cores by forked processes."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from skymax.errors import SkymaxError

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item], cores: int) -> Iterator[Result]:
    """Yield `function` of each item, in order. The results must not depend on which process works them out.

    A pool's workers would outlive a parent that is killed, and keep its lock on the output folder. These
    workers each write to a pipe of their own instead, and end as soon as nobody reads it.
    """
    # The first item loads kernels and fills caches, which the workers then inherit.
    serial = len(items) if cores == 1 or len(items) <= 2 * cores else 1
    yield from map(function, items[:serial])
    context, receivers, waiting = multiprocessing.get_context("fork"), [], items[serial:]
    with contextlib.ExitStack() as stack:
        for number in range(cores if len(waiting) else 0):
            receiver, sender = context.Pipe(duplex=False)
            receivers.append(receiver)
            worker = context.Process(target=_work, args=(function, waiting[number::cores], sender, receivers))
            with sender:
                worker.start()
            for tidy_up in (receiver.close, worker.join, worker.kill):
                stack.callback(tidy_up)
        for number in range(len(waiting)):
            try:
                result = receivers[number % cores].recv()
            except EOFError:
                raise SkymaxError("a worker process was killed, perhaps for lack of memory") from None
            if isinstance(result, Exception):
                raise result
            yield result


def _work(
    function: Callable[[Any], Any], items: Sequence[Any], sender: Connection, inherited: list[Connection]
) -> None:
    for receiver in inherited:
        receiver.close()
    with contextlib.suppress(BrokenPipeError, KeyboardInterrupt):
        try:
            for item in items:
                sender.send(function(item))
        except Exception as error:
            sender.send(error)
