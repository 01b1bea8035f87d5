"""A report in the making: encodes a model's outputs and observations, and keeps them within the broker's limits."""

from collections.abc import Iterable
from typing import Any

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from devsbridge import _values
from devsbridge._errors import ModelError
from devsbridge._objects import Converter
from devsbridge._ports import Port, addressed
from devsbridge._time import Tag
from devsbridge.v1.simulation_service_pb2 import Output, Report, Setup

Rows = RepeatedCompositeFieldContainer[Output]

# More than the encoding of a row takes, beyond its value and names.
_ROW_OVERHEAD = 64
_NO_LIMIT = 2**63


class Batch:
    """Fills one report after another. `tag` is the tag being worked on."""

    def __init__(self, ports: list[Port], converter: Converter, setup: Setup) -> None:
        self._ports = {port.name: port for port in ports}
        self._converter = converter
        self._max_value_bytes = setup.max_value_bytes or _NO_LIMIT
        self.max_bytes = setup.max_report_bytes or _NO_LIMIT
        self.begin(Report())

    def begin(self, report: Report) -> None:
        self.report = report
        self.rows = self.bytes = 0
        self.tag: Tag | None = None

    def add_outputs(self, tag: Tag, pairs: Iterable[tuple[str, Any]], rows: Rows) -> list[int]:
        """Encodes each value as it is given, since the model may go on to change it. Returns the ports used."""
        used = []
        for pair in pairs:
            port = addressed(pair, self._ports)
            row = rows.add()
            stamp = row.tag
            stamp.time, stamp.microstep = tag
            row.port = port.index
            self._count(port.name, port.write(pair[1], row.value), _ROW_OVERHEAD)
            used.append(port.index)
        return used

    def observe(self, model: str, port: str, value: object, rank: int) -> None:
        assert self.tag is not None
        row = self.report.observations.add(model=model, port=port, rank=rank)
        row.tag.time, row.tag.microstep = self.tag
        try:
            size = _values.write(value, row.value, type(value), self._converter)
        except Exception:
            # The value never leaves its engine, and looking at a run must not make it fail.
            size = _values.write(f"<{type(value).__name__}>", row.value)
        self._count(port, size, _ROW_OVERHEAD + len(model) + len(port))

    def drop_unfinished_observations(self) -> None:
        rows = self.report.observations
        while rows and (rows[-1].tag.time, rows[-1].tag.microstep) == self.tag:
            del rows[-1]

    def _count(self, port: str, size: int, overhead: int) -> None:
        if size > self._max_value_bytes:
            limit = self._max_value_bytes
            raise ModelError(f"a value of {size} bytes on port `{port}` is over the limit of {limit} bytes")
        self.rows += 1
        self.bytes += size + overhead
        if self.bytes > self.max_bytes:
            raise ModelError(f"one step gives more than the {self.max_bytes} bytes that a report may hold")
