"""What a step costs through the SOAP and RISE gateways, beside gRPC.

One job goes round two CD++ domains. The second runs on gRPC, or at another broker that is called as a foreign peer.
"""

import base64
import http.client
import io
import json
import logging
import zipfile
from contextlib import closing
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

from comparisons import Settings
from systems import processes, standing
from systems.broker import PLAIN_TCP
from table import Cell, Column, Table
from workloads import BenchmarkError

_STEPS = 2_000
_FRAMEWORK = "/cdpp/sim/workspaces/admin/dcdpp/far"
_PORTS = "in : in\nout : out\nlink : in in@cpu\nlink : out@cpu out\n"
_CPU = "[cpu]\ndistribution : constant\nvalue : 1\n"
_FAR = f"[top]\ncomponents : cpu@CPU\n{_PORTS}{_CPU}"

_COLUMNS = [
    Column("protocol", "protocol"),
    Column("microseconds_per_step", "a step", "{:,.0f} µs"),
    Column("ratio_to_grpc", "to gRPC", "{:.1f}"),
]


def compare(settings: Settings) -> Table:
    """The protocols take turns, so that a slow spell of the machine falls on all."""
    folder, steps = settings.scratch / "gateways", _STEPS // settings.divisor
    folder.mkdir()
    with standing.serve(settings.binaries, folder / "data", "--allow-peer", "127.0.0.1") as peer:
        _write_models(folder, steps)
        _install(peer)
        (folder / "accounts").write_text(peer.url.replace("://", f"://admin:{peer.token}@"))
        rise = f'engine = "rise"\nmodel = "{peer.url}{_FRAMEWORK}"'
        domains = {
            "gRPC": 'engine = "cdpp"\nmodel = "far.ma"',
            "SOAP": f'engine = "soap"\nmodel = "{peer.url}/soap/devs"',
            "RISE, conservative": rise,
            "RISE, optimistic": f'{rise}\nparams = {{ type = "O" }}',
        }
        seconds: dict[str, list[float]] = {protocol: [] for protocol in domains}
        traces: set[str] = set()
        for turn in range(settings.runs):
            for protocol, far in domains.items():
                logging.info("ring over %s: run %d of %d", protocol, turn + 1, settings.runs)
                taken, trace = _run(settings.binaries, folder, steps, far)
                seconds[protocol].append(taken)
                traces.add(trace)
                if len(traces) != 1:
                    raise BenchmarkError(f"the ring's trace over {protocol} is not the one over gRPC")
    costs = {protocol: median(runs) / steps * 1e6 for protocol, runs in seconds.items()}
    rows: list[list[Cell]] = [[protocol, cost, cost / costs["gRPC"]] for protocol, cost in costs.items()]
    return Table(_COLUMNS, rows)


def _write_models(folder: Path, steps: int) -> None:
    # The generator's second job is due after the end.
    generator = f"[jobs]\ndistribution : constant\nvalue : {steps + 1}\ninitial : 1\n"
    near = f"[top]\ncomponents : cpu@CPU jobs@Generator\n{_PORTS}link : out@jobs in@cpu\n{_CPU}{generator}"
    (folder / "near.ma").write_text(near)
    (folder / "far.ma").write_text(_FAR)


def _install(peer: standing.StandingBroker) -> None:
    """Makes the framework `far`, in which both gateways find the model."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("far.ma", _FAR)
    authorization = "Basic " + base64.b64encode(f"admin:{peer.token}".encode()).decode()
    for method, kind, body in (
        ("PUT", "text/xml", b"<ConfigFramework/>"),
        ("POST", "application/zip", archive.getvalue()),
    ):
        with closing(http.client.HTTPConnection(urlsplit(peer.url).netloc, timeout=60)) as connection:
            connection.request(method, _FRAMEWORK, body, {"Authorization": authorization, "Content-Type": kind})
            response = connection.getresponse()
            if response.status not in (200, 201):
                raise BenchmarkError(f"the second broker refused the model\n{response.read().decode()}")


def _run(binaries: Path, folder: Path, steps: int, far: str) -> tuple[float, str]:
    """The seconds from the first grant to the end, and the trace."""
    experiment, out = folder / "ring.toml", folder / "results"
    experiment.write_text(
        f'until = {steps}\nlinks = ["near.out -> far.in", "far.out -> near.in"]\n'
        f'[domains.near]\nengine = "cdpp"\nmodel = "near.ma"\n[domains.far]\n{far}\n'
    )
    options = ["--overwrite", "--peer-credentials", str(folder / "accounts"), *PLAIN_TCP]
    processes.run([binaries / "devsbridge", "run", experiment, "--out", out, *options])
    summary = json.loads((out / "summary.json").read_text())
    if summary["events"] != steps:
        raise BenchmarkError(f"the ring gave {summary['events']} events, not {steps}")
    return summary["run_seconds"], (out / "events.csv").read_text()
