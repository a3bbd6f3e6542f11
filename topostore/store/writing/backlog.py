"""The tables that extraction has made and the server has yet to take."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Condition

from topostore.tables.columns import Table, size_in_bytes


class Backlog:
    """One thread adds tables, in parts. Each goes whole to the writer that is free first.

    Once any thread has failed, every wait raises that first error.
    """

    def __init__(self, room: int) -> None:
        self._room, self._held, self._newest = room, 0, 0
        self._parts: dict[str, deque[Table | None]] = {}  # None follows a table's last part.
        self._untaken: deque[str] = deque()
        self._is_idle = self._is_closed = False
        self._error: BaseException | None = None
        self._changed = Condition()

    def add(self, name: str, part: Table) -> None:
        with self._changing():
            if name not in self._parts:
                self._untaken.append(name)
            self._parts.setdefault(name, deque()).append(part)
            self._newest = size_in_bytes(part)
            self._held += self._newest

    def wait_for_room(self) -> None:
        """Until the parts before the newest hold no more bytes than there is room for."""
        with self._changing():
            self._is_idle = True
            self._changed.notify_all()
            self._wait(lambda: self._held - self._newest <= self._room)
            self._is_idle = False

    def complete(self, name: str) -> None:
        with self._changing():
            if name in self._parts:
                self._parts[name].append(None)

    def close(self) -> None:
        with self._changing():
            self._is_idle = self._is_closed = True

    def wait_until_stored(self) -> None:
        with self._changed:
            self._wait(lambda: not self._parts)

    def tables(self, *, only_when_idle: bool) -> Iterator[tuple[str, Iterator[Table]]]:
        """For a writer. `only_when_idle`, it begins none while extraction is at work."""

        def is_its_turn() -> bool:
            may_begin = self._is_idle or not only_when_idle
            return self._is_closed or (may_begin and bool(self._untaken))

        while True:
            with self._changed:
                self._wait(is_its_turn)
                if not self._untaken:
                    return
                name = self._untaken.popleft()
            yield name, self._parts_of(name)
            with self._changing():
                del self._parts[name]

    def fail(self, error: BaseException) -> None:
        with self._changing():
            self._error = self._error or error

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.fail(error)

    def _parts_of(self, name: str) -> Iterator[Table]:
        """A part counts as stored when the next is asked for."""
        parts = self._parts[name]
        while True:
            with self._changed:
                self._wait(lambda: bool(parts))
                part = parts.popleft()
            if part is None:
                return
            size = size_in_bytes(part)
            yield part
            del part
            with self._changing():
                self._held -= size

    def _wait(self, is_ready: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._error is not None or is_ready())
        if self._error is not None:
            raise self._error

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._changed.notify_all()
