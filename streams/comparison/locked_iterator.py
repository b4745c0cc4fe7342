"""One iterator for several threads."""

from collections import deque
from collections.abc import Iterator
from threading import Lock
from typing import Generic, TypeVar

_T = TypeVar("_T")


class LockedIterator(Generic[_T]):
    """Each reader gets every item, or the error that came instead. Items are kept for a reader until it leaves."""

    def __init__(self, items: Iterator[_T], readers: list[str]) -> None:
        self._items = items
        self._unread: dict[str, deque[_T]] = {reader: deque() for reader in readers}
        self._error: Exception | None = None
        self._lock = Lock()

    def next(self, reader: str) -> _T | None:
        unread = self._unread[reader]
        if not unread:
            with self._lock:
                if not unread:
                    self._read()
        return unread.popleft() if unread else None

    def leave(self, reader: str) -> None:
        with self._lock:
            self._unread.pop(reader, None)

    def _read(self) -> None:
        if self._error:
            raise self._error
        try:
            item = next(self._items, None)
        except Exception as error:
            self._error = error
            raise
        if item is not None:
            for unread in self._unread.values():
                unread.append(item)
