"""Where a run keeps what belongs to each sample: in a dictionary, or on disk."""

import os
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")
NewStore = Callable[[], MutableMapping[Any, Any]]


class Shelf(MutableMapping[Key, Value]):
    """A dictionary in a temporary file, which has no name and goes when the process does.

    That of :mod:`shelve` has a name, so a run that was killed would leave its cohort on the disk.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[Key, int] = {}

    def __setitem__(self, key: Key, value: Value) -> None:
        try:
            start = self._file.seek(0, os.SEEK_END)
            pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            place = f"a temporary file in {tempfile.gettempdir()} (set by TMPDIR)"
            raise OSError(error.errno, error.strerror, place) from error
        self._places[key] = start

    def __getitem__(self, key: Key) -> Value:
        self._file.seek(self._places[key])
        return pickle.load(self._file)

    def __delitem__(self, key: Key) -> None:
        del self._places[key]

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[Key]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def close(self) -> None:
        with suppress(OSError):  # It would try again to write what found no room.
            self._file.close()


class Lazy(Mapping[str, Value]):
    """Some names, in order, whose values are fetched each time that they are needed."""

    def __init__(self, names: Iterable[str], fetch: Callable[[str], Value]) -> None:
        self._names, self._fetch = dict.fromkeys(names), fetch

    def __getitem__(self, name: str) -> Value:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
