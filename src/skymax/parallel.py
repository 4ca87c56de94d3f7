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

    With one core, or at most two items for each, nothing is forked. An exception in a worker is raised here,
    and a worker that dies gives a `SkymaxError`.
    """
    # The first item loads kernels and fills caches, which the workers then inherit.
    serial = len(items) if cores == 1 or len(items) <= 2 * cores else 1
    yield from map(function, items[:serial])
    context, receivers, waiting = multiprocessing.get_context("fork"), [], items[serial:]
    with contextlib.ExitStack() as stack:
        # Worker k takes the items k, k + cores, …, so reading the pipes in turn keeps the order.
        for number in range(cores if len(waiting) else 0):
            receiver, sender = context.Pipe(duplex=False)
            receivers.append(receiver)
            worker = context.Process(target=_work, args=(function, waiting[number::cores], sender, receivers))
            # The parent closes its copy of the sending end, so that a worker's death ends the pipe.
            with sender:
                worker.start()
            # The stack runs these in reverse: kill, join, close.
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
    """Send `function` of each item down the pipe, in a forked worker. An exception is sent too, and ends it.

    `inherited` holds the pipes' reading ends that came with the fork. They are closed, so that the parent is
    the only reader, and sending fails once it has gone.
    """
    for receiver in inherited:
        receiver.close()
    with contextlib.suppress(BrokenPipeError, KeyboardInterrupt):
        try:
            for item in items:
                sender.send(function(item))
        except Exception as error:
            sender.send(error)
