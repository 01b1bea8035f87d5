"""A log for each domain of a group, behind the one `sys.stdout` and `sys.stderr` that their process has."""

import io
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any, NamedTuple, TextIO

from devsbridge import _scope

DESCRIPTORS = {"stdout": 1, "stderr": 2}


class Limit(NamedTuple):
    """The most that a log may hold, in bytes and as the user would write it."""

    size: int
    text: str


class Outside:
    """The streams of whoever runs the group, and the threads that go on printing to them."""

    def __init__(self) -> None:
        self.streams: dict[str, TextIO] = {name: getattr(sys, name) for name in DESCRIPTORS}
        self._threads = {thread.ident for thread in threading.enumerate()} - {threading.get_ident()}

    def is_printing(self) -> bool:
        """Whether the caller is another thread's code or a debugger, and not a model."""
        if threading.get_ident() in self._threads:
            return True
        frame: FrameType | None = sys._getframe() if "bdb" in sys.modules else None
        while frame and frame.f_code.co_name != "interaction":
            frame = frame.f_back
        return frame is not None and isinstance(frame.f_locals.get("self"), sys.modules["bdb"].Bdb)


class Log:
    """One domain's log. Its file is open only during a write, so a large group needs no descriptors."""

    def __init__(self, path: str, limit: Limit, outside: Outside) -> None:
        self._path, self._limit, self._outside = path, limit, outside
        self._streams: dict[str, TextIO] = {}
        self._is_silent = False
        # A process of its own would obey this variable, which decides the order of unfinished lines in the log.
        self._is_unbuffered = os.environ.get("PYTHONUNBUFFERED", "") not in ("", "0")

    def stream(self, name: str) -> TextIO:
        """What `sys.stdout` or `sys.stderr` stands for at this moment."""
        if self._outside.is_printing():
            return self._outside.streams[name]
        if name not in self._streams:
            appender = _Appender(self, DESCRIPTORS[name])
            buffer: Any = appender if self._is_unbuffered else io.BufferedWriter(appender)
            self._streams[name] = io.TextIOWrapper(
                buffer, "utf-8", "backslashreplace", line_buffering=True, write_through=self._is_unbuffered
            )
        return self._streams[name]

    def append(self, data: bytes) -> None:
        """A log that cannot be written, as on a full disk, is no reason to stop the model."""
        if self._is_silent:
            return
        with suppress(OSError), open(self._path, "ab", buffering=0) as file:
            # The file may hold the output of earlier launches. It is over the limit once it has the notice.
            room = self._limit.size - os.fstat(file.fileno()).st_size
            if len(data) <= room:
                file.write(data)
            elif room >= 0:
                notice = f"\n[the rest was dropped: the log has reached --max-log-size, {self._limit.text}]\n"
                file.write(data[:room] + notice.encode())

    def append_warning(self, line: str) -> None:
        """Writes a line of its own, even past the limit, since the launcher looks for it at the end of the log."""
        with suppress(OSError), open(self._path, "a+b", buffering=0) as file:
            file.seek(max(file.tell() - 1, 0))
            start = "" if file.read(1) in (b"", b"\n") else "\n"
            file.write(f"{start}{line}\n".encode(errors="backslashreplace"))

    def flush(self) -> None:
        for stream in self._streams.values():
            # The model may have closed the stream.
            with suppress(ValueError):
                stream.flush()

    @contextmanager
    def silence(self) -> Iterator[None]:
        self.flush()
        self._is_silent = True
        try:
            yield
        finally:
            self.flush()
            self._is_silent = False


class _Appender(io.RawIOBase):
    def __init__(self, log: Log, descriptor: int) -> None:
        self._log, self._descriptor = log, descriptor

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._log.append(bytes(data))
        return len(data)

    def fileno(self) -> int:
        """The process's own, for a model that hands its output on to a child."""
        return self._descriptor


class _Router:
    """Stands for a standard stream. Whoever keeps it, such as a log handler, prints to the running domain's log."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if log := _scope.current.log:
            return getattr(log.stream(self._name), attribute)
        stream = getattr(sys, self._name)
        return getattr(getattr(sys, f"__{self._name}__") if stream is self else stream, attribute)


ROUTERS: dict[str, Any] = {name: _Router(name) for name in DESCRIPTORS}


def route_handlers(outside: Outside, undo: ExitStack) -> None:
    """Routes the handlers of the named loggers that exist already, and that hold a standard stream."""
    for logger in list(logging.root.manager.loggerDict.values()):
        for handler in getattr(logger, "handlers", ()):
            for name, stream in outside.streams.items():
                if isinstance(handler, logging.StreamHandler) and vars(handler).get("stream") is stream:
                    handler.stream = ROUTERS[name]
                    undo.callback(setattr, handler, "stream", stream)
