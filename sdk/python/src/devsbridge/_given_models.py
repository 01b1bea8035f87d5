"""Models that `Experiment.run` was given as classes or functions, such as those of a notebook.

The experiment names each as "<given>:NAME". A domain in the caller's process gets the object itself. For the run's
other processes the objects are pickled into a private file, which a variable names. No broker or worker sees it.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from devsbridge._errors import ModelError
from devsbridge._loader import GIVEN

_FILE_VARIABLE = "DEVSBRIDGE_GIVEN_MODELS"

ByName = dict[str, Callable[..., object]]

# Those of the run that goes on in this process, if one does.
_in_this_process: ByName | None = None


class Models:
    """Those of one run."""

    def __init__(self) -> None:
        self.domains: list[str] = []
        self._by_name: ByName = {}

    def add(self, domain: str, model: Callable[..., object]) -> str:
        """Gives the text that stands for the model in the experiment."""
        self.domains.append(domain)
        name = wanted = getattr(model, "__name__", type(model).__name__)
        number = 1
        while self._by_name.setdefault(name, model) is not model:
            number += 1
            name = f"{wanted}-{number}"
        return f"{GIVEN}:{name}"

    @contextmanager
    def in_a_file(self) -> Iterator[dict[str, str]]:
        """Gives the variables with which a process finds the models."""
        import tempfile

        from devsbridge import _pickling

        # Only its owner can read or write a temporary file.
        with tempfile.NamedTemporaryFile(prefix="devsbridge-models-") as file:
            _pickling.write(self._by_name, file.file)
            file.flush()
            yield {_FILE_VARIABLE: file.name}

    @contextmanager
    def in_this_process(self) -> Iterator[None]:
        global _in_this_process
        _in_this_process = self._by_name
        try:
            yield
        finally:
            _in_this_process = None


def find(name: str) -> Callable[..., object]:
    models = _in_this_process
    if models is None and _FILE_VARIABLE in os.environ:
        from devsbridge import _unpickling

        models = _unpickling.read(os.environ[_FILE_VARIABLE])
    if models is None or name not in models:
        problem = f"`{name}` was given to `Experiment.run` as an object, which only that run can load"
        raise ModelError(f'{problem}; put it in a file, and name it as "file.py:{name}"', invalid_field="model")
    return models[name]
