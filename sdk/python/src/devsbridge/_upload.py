"""Finds the files of an upload, and cuts them into messages."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from devsbridge.v1.model_structure_service_pb2 import FileChunk, UploadModelFilesRequest

_CHUNK_BYTES = 1 << 20


def requests(session: str, paths: Iterable[str | os.PathLike[str]]) -> list[UploadModelFilesRequest]:
    """Reads everything first: a file that failed half way would cut the call short, and gRPC would hide why."""
    files: dict[str, Path] = {}
    for path in map(Path, paths):
        for name, file in _walk(path, "") if path.is_dir() else [(path.name, path)]:
            if files.setdefault(name, file) != file:
                raise ValueError(f"{files[name]} and {file} would both be uploaded as `{name}`")
    messages = [UploadModelFilesRequest(chunk=chunk) for name, file in files.items() for chunk in _chunks(name, file)]
    if not messages:
        raise ValueError("there are no files to upload")
    messages[0].session_id, messages[-1].last = session, True
    return messages


def _walk(folder: Path, prefix: str) -> Iterator[tuple[str, Path]]:
    """Hidden files and links are where a folder's secrets and its ways to other folders are."""
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or entry.name == "__pycache__" or entry.is_symlink():
            continue
        if entry.is_dir():
            yield from _walk(entry, f"{prefix}{entry.name}/")
        elif entry.is_file():
            yield prefix + entry.name, entry


def _chunks(name: str, path: Path) -> Iterator[FileChunk]:
    with path.open("rb") as file:
        yield FileChunk(path=name, data=file.read(_CHUNK_BYTES))
        while data := file.read(_CHUNK_BYTES):
            yield FileChunk(data=data)
