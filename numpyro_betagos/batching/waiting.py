"""Work for the calling thread, while others compile and sample."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_chores: ContextVar[list[Callable[[], object]] | None] = ContextVar("chores", default=None)


@contextmanager
def while_waiting(*chores: Callable[[], object]) -> Iterator[None]:
    """Within this block, do each chore once, when there is first a program to wait for."""
    token = _chores.set(list(chores))
    try:
        yield
    finally:
        _chores.reset(token)


def do_chores() -> None:
    chores = _chores.get()
    while chores:
        chores.pop(0)()
