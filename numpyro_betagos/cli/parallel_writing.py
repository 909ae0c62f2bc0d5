"""Share the writing of files among the cores. Matplotlib gains nothing from threads."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence

_MOST_TICKETS = 1024  # A pipe takes this many at once, at two bytes each.
_MOST_HELPERS = 7

Task = Callable[..., None]


def share_out(own: Sequence[Task], shared: Sequence[Task], cores: int) -> None:
    """Do the tasks, with copies of this process taking on as many of the shared ones as they can.

    The copies have none of JAX's threads, so the tasks must not use JAX. Only Linux forks safely
    enough even for that. If a copy fails, the shared tasks are done again here, with the keyword
    ``overwrite``, so that the error is raised where it can be reported.
    """
    helpers = min(cores - 1, _MOST_HELPERS, len(shared)) if sys.platform == "linux" else 0
    step = max(-(-len(shared) // _MOST_TICKETS), 1)
    tickets, issue = os.pipe()
    os.write(issue, b"".join(k.to_bytes(2) for k in range(-(-len(shared) // step))))
    os.close(issue)

    def taken() -> Iterator[Task]:
        while ticket := os.read(tickets, 2):
            yield from shared[int.from_bytes(ticket) * step :][:step]

    children: list[int] = []
    try:
        children.extend(filter(None, (_fork(taken) for _ in range(helpers))))
        for task in own:
            task()
        for task in taken():
            task()
    finally:
        os.read(tickets, 2 * _MOST_TICKETS)  # After an error, this sends the copies home.
        statuses = [os.waitpid(child, 0)[1] for child in children]
        os.close(tickets)
    for task in shared if any(statuses) else ():
        task(overwrite=True)


def _fork(tasks: Callable[[], Iterator[Task]]) -> int | None:
    parent = os.getpid()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # JAX and Python warn of the threads.
            if child := os.fork():
                return child
    except OSError:
        return None
    status = 1
    try:
        for task in tasks():
            if os.getppid() == parent:
                task()
        status = 0
    finally:
        os._exit(status)
