"""Writes LICENSE-THIRD-PARTY for a wheel: the licences of what is compiled into its program or module.

The arguments are the folder of the Rust package, and the folder to write in.
"""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

CONSOLE = Path(__file__).resolve().parents[1] / "broker/console/web/dist/console.js"
LICENCE_FILES = ("LICENSE", "LICENCE", "COPYING", "COPYRIGHT", "NOTICE", "UNLICENSE")


def cargo(folder: Path, *arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=folder, encoding="utf-8")


def notices(folder: Path) -> Iterator[tuple[str, str]]:
    """Each text, after the name of the library that it is for."""
    tree = cargo(folder, "tree", "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    for package in json.loads(cargo(folder, "metadata", "--format-version", "1"))["packages"]:
        name, version = package["name"], package["version"]
        if (name, f"v{version}") not in linked:
            continue
        if name == "devsbridge-console":
            yield "The web console", CONSOLE.read_text(encoding="utf-8").partition("*/")[0].removeprefix("/*")
        if package["source"]:
            files = sorted(Path(package["manifest_path"]).parent.iterdir())
            texts = [file for file in files if file.name.upper().startswith(LICENCE_FILES) and file.is_file()]
            title = f"{name} {version} ({package['license']})"
            yield from ((title, file.read_text(encoding="utf-8")) for file in texts)
            if not texts:
                yield title, "The source package names its licence, and has no file with the text."


def main(folder: Path, project: Path) -> None:
    libraries = defaultdict(list)
    for title, text in notices(folder):
        libraries[text.strip()].append(title)
    sections = ["\n".join(["=" * 79, *titles, "", text, ""]) for text, titles in libraries.items()]
    heading = "The compiled code holds the libraries below. Cargo.lock in its source says where to get theirs.\n"
    (project / "LICENSE-THIRD-PARTY").write_text("\n".join([heading, *sections]), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
