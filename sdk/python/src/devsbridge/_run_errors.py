"""Why `Experiment.run` has no whole result."""

from typing import TYPE_CHECKING, Any

from devsbridge._errors import Error

if TYPE_CHECKING:
    from devsbridge._results import Result


class InputError(Error, ValueError):
    """The experiment or an option cannot be used, and nothing was simulated.

    `file` and `line` say where the first mistake is, if it is in a file.
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.file = file
        self.line = line


class RunError(Error):
    """The run failed, or another client stopped it. It prints as `devsbridge run` would report it.

    `domain` is the one at fault, if one is. `traceback` is the model's, or else the last lines that it printed.
    `result` has the events up to the failure, unless the broker was lost.
    """

    def __init__(
        self,
        message: str,
        *,
        domain: str | None = None,
        time: float | None = None,
        microstep: int | None = None,
        traceback: str = "",
        result: "Result | None" = None,
    ) -> None:
        super().__init__(message)
        self.domain = domain
        self.time = time
        self.microstep = microstep
        self.traceback = traceback
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        """A temporary folder does not go with an error that is sent to another process."""
        is_temporary = self.result is not None and self.result._temporary is not None
        return type(self), self.args, vars(self) | {"result": None if is_temporary else self.result}
