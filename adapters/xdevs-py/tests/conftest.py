"""Runs experiment files through the real `devsbridge run`."""

import csv
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
BINARY = Path(os.environ.get("DEVSBRIDGE", HERE.parents[2] / "target/release/devsbridge")).resolve()

# The tests import their models by name, whichever import mode pytest runs in.
sys.path.insert(0, str(HERE))


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(member)}" for key, member in value.items()) + " }"
    return json.dumps(value)


@pytest.fixture
def run(tmp_path):
    """Runs domains of this engine in `tmp_path`, beside a copy of the tests' models."""
    for models in HERE.glob("*_models.py"):
        shutil.copy(models, tmp_path)
    environment = {**os.environ, "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])}

    def run(domains, *options, status=0, **settings):
        out, file = tmp_path / "out", tmp_path / "experiment.toml"
        shutil.rmtree(out, ignore_errors=True)
        settings["domains"] = {name: {"engine": "xdevs-py", **domain} for name, domain in domains.items()}
        file.write_text("".join(f"{key} = {toml(value)}\n" for key, value in settings.items()))
        command = [BINARY, "run", file, "--out", out, *options]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
        assert result.returncode == status, result.stderr
        if status != 2:
            result.logs = {log.stem: log.read_text() for log in out.rglob("*.log")}
            result.summary = json.loads((out / "summary.json").read_text())
            _, *rows = csv.reader((out / "events.csv").read_text().splitlines())
            result.events = [(float(t), int(m), model, port, json.loads(value)) for t, m, model, port, value in rows]
        return result

    return run
