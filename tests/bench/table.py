"""The figures of one comparison, as text for people or as records for programs."""

from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | bool | int | float | None


@dataclass(frozen=True)
class Column:
    """`key` names the figure in JSON, where it is unrounded; `heading` and `template` show it in text."""

    key: str
    heading: str
    template: str = "{}"

    def show(self, cell: Cell) -> str:
        """The cell as text."""
        if isinstance(cell, bool):
            return "yes" if cell else "NO"
        return "-" if cell is None else self.template.format(cell)


@dataclass(frozen=True)
class Table:
    """Rows of cells, in the order of the columns."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]

    def records(self) -> list[dict[str, Cell]]:
        """Each row by its columns' keys."""
        return [{column.key: cell for column, cell in zip(self.columns, row, strict=True)} for row in self.rows]

    def __str__(self) -> str:
        lines = [[column.heading for column in self.columns]]
        lines += [[column.show(cell) for column, cell in zip(self.columns, row, strict=True)] for row in self.rows]
        first, *widths = (max(map(len, cells)) for cells in zip(*lines, strict=True))
        aligned = ("  ".join([name.ljust(first), *map(str.rjust, figures, widths)]) for name, *figures in lines)
        return "\n".join([self.title, *aligned])
