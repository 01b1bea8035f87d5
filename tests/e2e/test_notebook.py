"""Runs from a real Jupyter kernel, whose environment is not activated."""

import re
import textwrap
from dataclasses import dataclass, field

import pytest
from jupyter_client.manager import KernelManager


@dataclass
class Cell:
    printed: str = ""
    error: str = ""
    displays: list = field(default_factory=list)


class Notebook:
    def __init__(self, workspace):
        home = str(workspace.path)
        env = {**workspace.env, "PATH": "/usr/bin:/bin", "IPYTHONDIR": home, "JUPYTER_RUNTIME_DIR": home}
        self.manager = KernelManager(connection_file=str(workspace.path / "kernel.json"))
        self.manager.start_kernel(cwd=home, env=env)
        self.client = self.manager.blocking_client()
        self.client.start_channels()
        self.client.wait_for_ready(timeout=120)

    def run(self, code, interrupt_when=lambda cell: False):
        cell = Cell()
        is_interrupted = False

        def take(message):
            nonlocal is_interrupted
            kind, content = message["msg_type"], message["content"]
            if kind == "stream":
                cell.printed += content["text"]
            elif kind == "error":
                cell.error = f"{content['ename']}: {content['evalue']}"
            elif kind in ("display_data", "update_display_data"):
                cell.displays.append((kind, content["data"]["text/plain"]))
            if not is_interrupted and interrupt_when(cell):
                is_interrupted = True
                self.manager.interrupt_kernel()

        self.client.execute_interactive(textwrap.dedent(code), output_hook=take, timeout=120, stop_on_error=False)
        return cell

    def close(self):
        self.client.stop_channels()
        self.manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(workspace):
    notebook = Notebook(workspace)
    yield notebook
    notebook.close()


def test_the_cells_of_the_manual_print_what_it_shows(workspace, notebook, root):
    workspace.devsbridge("init", "shop")
    page = (root / "docs/python-runs.md").read_text()
    cells = re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", page, re.DOTALL | re.MULTILINE)
    assert len(cells) == 6
    printed = ""
    for code, shown in cells:
        cell = notebook.run(code)
        assert cell.error == ""
        assert cell.printed.startswith(shown)
        printed += cell.printed
    assert 'self.duration = inputs["car"][0].charge / self.power' in printed


SLOW_MODEL = """
    import os, time, devsbridge

    class Slow(devsbridge.Atomic):
        outputs = {"pid": int}

        def time_advance(self):
            return 1

        def output(self):
            yield "pid", os.getpid()

        def internal(self):
            time.sleep(0.01)

    experiment = devsbridge.Experiment(domains={"slow": devsbridge.Domain("python", Slow)}, until=1e6)
"""


@pytest.mark.parametrize("in_process", [False, True])
def test_an_interrupt_stops_a_run_that_shows_progress_and_keeps_the_notebook(workspace, notebook, in_process):
    assert notebook.run(SLOW_MODEL).error == ""
    cell = notebook.run(
        f"experiment.run(out='out', in_process={in_process})",
        interrupt_when=lambda cell: sum(" events" in text for _, text in cell.displays) > 1,
    )
    assert cell.error.startswith("KeyboardInterrupt")
    first, *later = cell.displays
    assert (first[0], {kind for kind, _ in later}) == ("display_data", {"update_display_data"})
    assert later[-1][1] == ""

    pid = (workspace.path / "out/events.csv").read_text().splitlines()[1].rpartition(",")[2]
    assert (int(pid) == notebook.manager.provisioner.pid) == in_process
    assert workspace.any_running([pid]) == in_process
    again = notebook.run(f"print(len(experiment.run(until=3, in_process={in_process}, progress=False).events()))")
    assert again == Cell(printed="3\n")
