"""A domain starts fast, because it imports only what it uses."""

import subprocess
import sys

import pytest

import devsbridge

HEAVY = {"asyncio", "difflib", "google.protobuf", "grpc", "importlib.metadata", "numpy", "pandas", "ssl", "threading"}
HEAVY |= {"base64", "json", "logging", "pathlib", "pdb", "pickle", "socket", "traceback", "urllib"}

MODEL = """
import sys
from sdk_models import Ticker

class Model(Ticker):
    def finish(self):
        print(*sys.modules)
"""


def fresh(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()


def test_importing_the_package_imports_nothing_else():
    code = "import sys; before = {*sys.modules}; import devsbridge; print(*sys.modules.keys() - before)"
    assert fresh(code) == ["devsbridge"]


def test_a_running_domain_imports_nothing_heavy(run, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    result = run('until = 3\n[domains.a]\nengine = "python"\nmodel = "model.py:Model"\nparams = { period = 2 }')
    imported = set(result.logs["a"].split()) - set(fresh("import sys; print(*sys.modules)"))
    assert "devsbridge._native" in imported
    assert not imported & HEAVY


@pytest.mark.parametrize("adapter", ["fmi", "pypdevs", "simpy", "xdevs"])
def test_an_adapter_imports_no_grpc(adapter):
    imported = fresh(f"import sys, devsbridge_{adapter}.__main__; print(*sys.modules)")
    assert not {"google.protobuf", "grpc", "numpy", "pandas", "xmlrpc"} & set(imported)


def test_every_name_is_there_before_its_first_use():
    assert set(devsbridge.__all__) <= set(fresh("import devsbridge; print(*dir(devsbridge))"))
    assert set(devsbridge.__all__) <= set(fresh("from devsbridge import *; print(*globals())"))
    assert fresh("import devsbridge; print(devsbridge.v1.session_pb2.SESSION_STATE_DONE)") == ["5"]
    assert not hasattr(devsbridge, "Atomik")


def test_the_states_of_a_session_are_the_protocols():
    from devsbridge.v1.session_pb2 import SessionState

    states = {name.removeprefix("SESSION_STATE_"): number for name, number in SessionState.items()}
    states["UNKNOWN"] = states.pop("UNSPECIFIED")
    assert {state.name: state.value for state in devsbridge.SessionState} == states
