"""Prefetches an iterator's items in a thread of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from queue import Queue
from threading import Event, Thread
from typing import TypeVar

_T = TypeVar("_T")


@contextmanager
def prefetched(items: Iterator[_T], depth: int) -> Iterator[Iterator[_T]]:
    """The same items, made up to `depth` ahead. An error is raised where its item would have come."""
    queue: Queue[tuple[_T] | BaseException | None] = Queue(depth)
    closing = Event()

    def produce() -> None:
        try:
            for item in items:
                queue.put((item,))
                if closing.is_set():
                    return
            queue.put(None)
        except BaseException as error:
            queue.put(error)

    def consume() -> Iterator[_T]:
        while (item := queue.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item[0]

    thread = Thread(target=produce, daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        closing.set()
        while thread.is_alive():
            while not queue.empty():
                queue.get()
            thread.join(0.01)
