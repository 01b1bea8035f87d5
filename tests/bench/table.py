"""The figures of one comparison, as a Markdown table for docs/performance.md or as records for programs."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal, localcontext

Cell = str | bool | int | float | None

# A figure is rounded against devsbridge, so that one that misses its target never looks as if it met it.
UP, DOWN = ROUND_CEILING, ROUND_FLOOR


@dataclass(frozen=True)
class Column:
    """`key` names the figure in JSON, where it is unrounded. A column of numbers has a `template`."""

    key: str
    heading: str
    template: str = ""
    rounding: str = ROUND_HALF_EVEN
    # Significant digits, where the template does not fix the decimals.
    digits: int | None = None

    def show(self, cell: Cell) -> str:
        """The cell as text."""
        if cell is None:
            return ""
        if isinstance(cell, bool):
            return "yes" if cell else "**no**"
        if isinstance(cell, str):
            return cell
        number = Decimal(repr(cell))
        if self.digits:
            number = Context(self.digits, self.rounding).create_decimal(number)
        with localcontext(Context(rounding=self.rounding)):
            return self.template.format(number)


@dataclass(frozen=True)
class Table:
    """Rows of cells, in the order of the columns."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]

    def records(self) -> list[dict[str, Cell]]:
        """Each row by its columns' keys."""
        return [{column.key: cell for column, cell in zip(self.columns, row, strict=True)} for row in self.rows]

    def __str__(self) -> str:
        rule = "".join("|--:" if column.template else "|---" for column in self.columns) + "|"
        rows = ([column.show(cell) for column, cell in zip(self.columns, row, strict=True)] for row in self.rows)
        return "\n".join([_line([column.heading for column in self.columns]), rule, *map(_line, rows)])


def _line(cells: Sequence[str]) -> str:
    return "".join(f"| {cell} " if cell else "| " for cell in cells) + "|"
