"""pdb on the terminal of `devsbridge run`, for a domain whose own output goes to its log."""

import fcntl
import functools
import os
import pdb
from typing import Any, TextIO

from devsbridge import _scope

# Removes the run's progress bar.
_CLEAR_LINE = "\r\x1b[K"


class TerminalDebugger(pdb.Pdb):
    """Raises `OSError` if the run is not in the foreground of the terminal at `path`."""

    def __init__(self, path: str) -> None:
        keyboard, self._screen = _open(path)
        self._foreground = os.tcgetpgrp(keyboard.fileno())
        if self._foreground != os.getpgid(os.getppid()):
            raise OSError("the run is in the background")
        super().__init__(stdin=keyboard, stdout=self._screen, nosigint=True)
        self.prompt = f"(Pdb {_scope.current.name}) "

    def interaction(self, *arguments: Any) -> None:
        """The lock keeps the progress bar and other domains off the terminal. Only the foreground group may read it."""
        own_group = os.getpgrp()
        fcntl.flock(self._screen, fcntl.LOCK_EX)
        try:
            os.setpgid(0, self._foreground)
            self._screen.write(_CLEAR_LINE)
            super().interaction(*arguments)
        finally:
            os.setpgid(0, own_group)
            fcntl.flock(self._screen, fcntl.LOCK_UN)


@functools.cache
def _open(path: str) -> tuple[TextIO, TextIO]:
    """The terminal stays open for the next breakpoint."""
    return open(path, errors="replace"), open(path, "w", buffering=1, errors="backslashreplace")
