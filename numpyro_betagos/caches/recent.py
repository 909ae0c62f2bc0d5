"""The programs that a process has used most recently."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Kept = TypeVar("Kept")


class RecentPrograms(Generic[Kept]):
    """Keeps at most ``most`` programs, by name.

    Each can take thousands of the 65,530 memory maps that Linux allows a process, and JAX's own
    cache in memory would keep too many.
    """

    def __init__(self, most: int) -> None:
        self.most, self._lock = most, threading.Lock()
        self.kept: dict[Hashable, Kept] = {}

    def get(self, name: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return the program of that name, which is made if there is none."""
        with self._lock:
            program = self.kept[name] = self.kept.pop(name, None) or make()
            if len(self.kept) > self.most:
                del self.kept[next(iter(self.kept))]
            return program

    def forget(self, name: Hashable) -> None:
        with self._lock:
            self.kept.pop(name, None)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self.most,)  # A copy starts empty.
