"""The examples in docs/python.md run as they are printed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

MANUAL = Path(__file__).resolve().parents[3] / "docs/python.md"
FILES = {name: text for text, name in re.findall(r"```\w+\n(# (\w+\.\w+)\n.*?)```", MANUAL.read_text(), re.DOTALL)}


@pytest.fixture(autouse=True)
def _examples(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize(
    ("file", "domain", "expected"),
    [
        ("shop.toml", "kitchen", [(5, 0), (8, 1)]),
        ("together.toml", "kitchen", [(5, 0), (8, 1)]),
        ("mixed.toml", "waiter", [(6, 0), (9, 1)]),
        ("delay.toml", "hatch", [(5.5, 0), (8.5, 1)]),
        ("till.toml", "till", [(5, 9.5), (8, 10.5)]),
    ],
)
def test_an_experiment(run, file, domain, expected):
    result = run(FILES[file])
    assert result.returncode == 0, result.stderr
    assert [(time, value) for time, model, _, value in result.events if model == domain] == expected


def test_the_client(broker, environment, tmp_path):
    settings = {**environment, "DEVSBRIDGE_BROKER": broker.address, "DEVSBRIDGE_TOKEN": broker.token}
    printed = subprocess.check_output([sys.executable, tmp_path / "drive.py"], env=settings, text=True, timeout=60)
    assert printed == "4.0 kitchen ready 7\n"
