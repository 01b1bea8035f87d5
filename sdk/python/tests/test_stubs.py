"""The committed stubs are those of the present protocol."""

import subprocess
import sys
from pathlib import Path

SDK = Path(__file__).resolve().parents[1]


def stubs(source):
    return {file.name: file.read_text() for file in (source / "devsbridge/v1").glob("*.py*")}


def test_stubs_are_current(tmp_path):
    subprocess.run([sys.executable, SDK / "generate_stubs.py", tmp_path], check=True)
    assert stubs(SDK / "src") == stubs(tmp_path), "run sdk/python/generate_stubs.py"
