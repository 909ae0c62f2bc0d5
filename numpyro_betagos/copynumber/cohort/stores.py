"""Where a run keeps what belongs to each sample: in a dictionary, or on disk."""

import os
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any, TypeVar

Value = TypeVar("Value")
NewStore = Callable[[], MutableMapping[Any, Any]]


class Shelf(MutableMapping[Any, Any]):
    """A dictionary in a temporary file, which has no name and goes when the process does."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._places: dict[Any, tuple[int, int]] = {}

    def __setitem__(self, key: Any, value: Any) -> None:
        start, rest = self._file.seek(0, os.SEEK_END), memoryview(pickle.dumps(value, -1))
        size = len(rest)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            place = f"a temporary file in {tempfile.gettempdir()} (set by TMPDIR)"
            raise OSError(error.errno, error.strerror, place) from error
        self._places[key] = start, size

    def __getitem__(self, key: Any) -> Any:
        start, size = self._places[key]
        content = bytearray()
        while len(content) < size and (
            more := self._read(start + len(content), size - len(content))
        ):
            content += more
        return pickle.loads(content)

    def __delitem__(self, key: Any) -> None:
        del self._places[key]

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def _read(self, start: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # Copies of a process share the position in a file.
            return os.pread(self._file.fileno(), size, start)
        self._file.seek(start)
        return self._file.read(size)

    def close(self) -> None:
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
