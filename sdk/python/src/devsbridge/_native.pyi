"""The extension module, whose source is in sdk/python/native."""

from collections.abc import Sequence
from typing import NoReturn

VERSION: str

def run_command(installation: tuple[str, str, str], arguments: Sequence[str]) -> NoReturn: ...
