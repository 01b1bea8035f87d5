"""What the caller of a run sees while it goes on: a line in a terminal, or a display in a notebook."""

import os
import sys
import time
from typing import Any, TextIO

# A run that ends sooner shows nothing.
_DELAY_SECONDS = 1.0
_BAR_WIDTH = 20


class Observer:
    """Is called by the extension module, on the thread that has started the run."""

    def __init__(self, name: str, progress: bool | None) -> None:
        self._name = name
        self._stream = sys.stderr
        self._start = time.monotonic()
        self._next_drawing = self._start + _DELAY_SECONDS
        self._display = _choose_display(progress, self._stream)

    def __enter__(self) -> "Observer":
        return self

    def __exit__(self, *_: object) -> None:
        if self._display:
            self._display.clear()

    def note(self, text: str) -> None:
        """Something that the user has to know, or to act on."""
        if self._display:
            self._display.clear()
        print(f"devsbridge: {text}", file=self._stream, flush=True)

    def show(self, share: float | None, text: str) -> None:
        """`share` is how much of the run is done, if the run has a stop time."""
        now = time.monotonic()
        if not self._display or now < self._next_drawing:
            return
        self._next_drawing = now + self._display.interval
        minutes, seconds = divmod(int(now - self._start), 60)
        bar = ""
        if share is not None:
            bar = f"[{'#' * int(share * _BAR_WIDTH):.<{_BAR_WIDTH}}] {int(share * 100):3}% "
        line = f"{self._name} {minutes}:{seconds:02} {bar}{text}"
        self._display.draw("".join(letter if letter.isprintable() else "?" for letter in line))


class _Lines:
    """For a file or a pipe, in which nothing can be taken back."""

    interval = 5.0

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def draw(self, line: str) -> None:
        print(line, file=self._stream, flush=True)

    def clear(self) -> None:
        pass


class _Terminal:
    interval = 0.1

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._is_drawn = False

    def draw(self, line: str) -> None:
        try:
            columns = os.get_terminal_size(self._stream.fileno()).columns or 80
        except (OSError, ValueError):
            columns = 80
        # An interrupt may come as soon as the line shows.
        self._is_drawn = True
        self._replace_line(line[: columns - 1])

    def clear(self) -> None:
        if self._is_drawn:
            self._replace_line("")
            self._is_drawn = False

    def _replace_line(self, text: str) -> None:
        print(f"\r{text}\x1b[K", end="", file=self._stream, flush=True)


class _Notebook:
    """Plain text, which every front end shows, and none takes for markup."""

    interval = 0.25

    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, line: str) -> None:
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display({"text/plain": line}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": line}, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self.draw("")


def _choose_display(progress: bool | None, stream: TextIO | None) -> _Lines | _Terminal | _Notebook | None:
    if progress is False or stream is None:
        return None
    if "IPython.display" in sys.modules and getattr(sys.modules["IPython"].get_ipython(), "kernel", None):
        return _Notebook()
    if stream.isatty() and os.environ.get("TERM") != "dumb":
        return _Terminal(stream)
    return _Lines(stream) if progress else None
