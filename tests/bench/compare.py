"""Measures devsbridge beside engines alone, HELICS and mosaik, and prints the tables of docs/performance.md.

A missed target shows in its table. The exit status is 1 only where a run fails or gives a wrong result.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import hardware
import page
from comparisons import (
    Settings,
    alone,
    cdpp,
    console,
    durability,
    gateways,
    growth,
    journal,
    kernel,
    rivals,
    schemes,
    sdks,
    sessions,
    start,
    transports,
)
from systems import processes
from table import Table
from workloads import BenchmarkError, Shape

# In the order of the page.
COMPARISONS: dict[str, Callable[[Settings], Table]] = {
    "alone": alone.compare,
    "helics": rivals.in_processes,
    "one-process": rivals.in_one_process,
    "phold": transports.phold,
    "large-ring": transports.large_ring,
    "bare-stream": transports.bare,
    "start": start.compare,
    "sdks": sdks.compare,
    "kernel": kernel.compare,
    "growth": growth.compare,
    "latency": schemes.latency,
    "schemes": schemes.compare,
    "optimistic-memory": schemes.optimistic_memory,
    "real-time": schemes.real_time,
    "cdpp": cdpp.compare,
    "gateways": gateways.compare,
    "console": console.opening,
    "watching": console.watching,
    "journal": journal.compare,
    "durability": durability.compare,
    "sessions": sessions.compare,
}
_MANIFEST = Path(__file__).resolve().parents[2] / "Cargo.toml"


def main() -> None:
    """Runs the chosen comparisons. Each table is given as soon as it is whole, so that a later failure loses none."""
    options = _parse_arguments()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    binaries = options.binaries.resolve() if options.binaries else _build()
    baseline = options.baseline.resolve() if options.baseline else None
    shapes = frozenset(options.workload or get_args(Shape))
    rounds, runs, divisor = (1, 1, 10) if options.quick else (options.rounds, 3, 1)
    machine = hardware.describe()
    if not options.json:
        print(machine)
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(binaries, Path(scratch), shapes, rounds, runs, divisor, options.cdpp_models, baseline)
        for name in dict.fromkeys(options.only or COMPARISONS):
            table = COMPARISONS[name](settings)
            figures[name] = table.records()
            if table.rows and not options.json:
                print(f"\n`--only {name}`\n\n{table}", flush=True)
            if table.rows and options.page:
                page.replace_table(options.page, name, table)
    if options.json:
        print(json.dumps({"hardware": machine, "rounds": rounds, "runs": runs, **figures}, indent=2))


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", nargs="+", action="extend", choices=get_args(Shape), help="default: all")
    parser.add_argument("--only", nargs="+", action="extend", choices=COMPARISONS, help="default: every comparison")
    parser.add_argument("--rounds", type=int, default=5, metavar="N", help="the turns of each ratio; default: 5")
    parser.add_argument("--quick", action="store_true", help="one run of a tenth the size, to see that it works")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the tables")
    parser.add_argument("--page", type=Path, metavar="FILE", help="also put the tables into docs/performance.md")
    parser.add_argument("--binaries", type=Path, metavar="DIR", help="measure these programs, and build nothing")
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="the release's devsbridge and devsbridge-python")
    parser.add_argument("--cdpp-models", type=Path, metavar="DIR", help="measure its life100.ma and models/fire")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.page and not options.page.is_file():
        parser.error(f"there is no file {options.page}")
    if options.baseline and not (options.baseline / "devsbridge").is_file():
        parser.error(f"there is no program devsbridge in {options.baseline}")
    return options


def _build() -> Path:
    """Builds first, so that the figures are never those of older code, and returns the programs' folder."""
    manifest = f"--manifest-path={_MANIFEST}"
    metadata = json.loads(processes.run(["cargo", "metadata", "--format-version=1", "--no-deps", manifest]))
    if subprocess.run(["make", "-C", _MANIFEST.parent, "bench-programs"], stdout=sys.stderr, check=False).returncode:
        raise BenchmarkError("the build failed")
    return Path(metadata["target_directory"]) / "dist"


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
