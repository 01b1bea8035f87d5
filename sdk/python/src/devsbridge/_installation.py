"""Finds the programs that pip has installed with this package, whether or not its environment is activated."""

import os
import sys

_PACKAGE = os.path.dirname(os.path.abspath(__file__))
# Where `pip install --target` has put the package, if that is how it was installed.
_TARGET = os.path.dirname(_PACKAGE)


def programs(*first_folders: str) -> tuple[str, str, str]:
    """The interpreter, the helper's script, and the folders in which engines are looked for before PATH."""
    folders = [*first_folders]
    if _is_in_a_target_folder():
        folders.append(os.path.join(_TARGET, "bin"))
    for entry in map(os.path.abspath, sys.path):
        if os.path.basename(entry) in ("site-packages", "dist-packages"):
            # PREFIX/lib/python3.X/site-packages, for a virtual environment, `--user` and `--prefix` alike.
            folders.append(os.path.normpath(os.path.join(entry, "../../../bin")))
    folders.append(os.path.dirname(sys.executable))
    return sys.executable, os.path.join(_PACKAGE, "_helper.py"), os.pathsep.join(dict.fromkeys(folders))


def variables() -> dict[str, str]:
    """What the engines' programs need in their environment to find their packages."""
    if not _is_in_a_target_folder():
        return {}
    inherited = os.environ.get("PYTHONPATH")
    return {"PYTHONPATH": _TARGET + os.pathsep + inherited if inherited else _TARGET}


def _is_in_a_target_folder() -> bool:
    return os.path.isfile(os.path.join(_TARGET, "bin", "devsbridge-python"))
