"""How a model asks for the run to end, from inside whatever simulator it is written for."""

from devsbridge import _native
from devsbridge._errors import ModelError


def end_run() -> None:
    """Ends the whole run, as done, after the tag of the step that calls this.

    Every domain completes that tag, and nothing later counts. Call it from a transition, an output function or an event
    of the model, on the thread that takes the step; anywhere else it raises `ModelError`. A step that is rolled back
    takes its request with it.
    """
    if not _native.request_end():
        raise ModelError("a model can end the run only from a transition or an output function")
