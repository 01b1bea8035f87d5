"""The tables of docs/performance.md. A comparison's table is the first after the words `--only NAME`."""

import re
from pathlib import Path

from table import Table
from workloads import BenchmarkError


def find_table(text: str, name: str) -> re.Match[str]:
    """Where the table of this comparison is, as the group `table`."""
    pattern = rf"`--only {re.escape(name)}[` ].*\n(?:[^|#\n].*\n|\n)*(?P<table>(?:\|.*\n)+)"
    found = re.search(pattern, text)
    if not found:
        raise BenchmarkError(f"the page has no table after the words `--only {name}`")
    return found


def replace_table(page: Path, name: str, table: Table) -> None:
    """Leaves the rest of the page as it is. A table with other headings may be about something else, so it stays."""
    text = page.read_text()
    start, end = find_table(text, name).span("table")
    headings = str(table).splitlines()[0]
    if not text.startswith(headings, start):
        raise BenchmarkError(f"the table after `--only {name}` in {page} does not start with {headings}")
    page.write_text(f"{text[:start]}{table}\n{text[end:]}")
