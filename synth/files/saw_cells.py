"""The table of a SAW filter's cells."""

import re
from itertools import groupby
from typing import NamedTuple

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.numerals import looks_numeric
from synth.data.tables import Row, Table, parse_table
from synth.data.text import FilePath, read_text
from synth.data.wording import quoted
from synth.files.headings import plain, split_headings
from synth.files.notes import tell

COLUMNS = ("r", "g", "port")  # In this order, in a table without a header.
PORTS = (1, 0, 2)  # In the column "port": the first transducer, the gap and the second transducer.
_NAMES = {"r": "r", "g": "g", "port": "port(#|no|number)?", "cell": "cell(#|no|number)?|n|no|#|index"}


class CellTable(NamedTuple):
    """Each cell's r and g, and the three numbers of cells if the table tells them."""

    r: Array
    g: Array
    counts: tuple[int, ...] | None


def read_cells(path: FilePath) -> CellTable:
    """A row for each cell, of r, g and, if wanted, port. With a header, they may stand anywhere."""
    text = read_text(path)
    heading, table = split_headings(parse_table(text, path, columns=2), text, _name)
    if not table.rows:
        raise refusal("no-data", "the file holds no rows of numbers", "Give a row for each cell.", path=path)
    line, first = heading or table.rows[0]
    names = [_name(cell) for cell in first] if heading else list(COLUMNS[: len(first)])
    if [names.count(name) for name in COLUMNS] not in ([1, 1, 0], [1, 1, 1]) or len(first) > len(names):
        cause, advice = "the table needs one column r and one column g", "Head it with r,g,port."
        raise refusal("bad-cell-columns", cause, advice, path=path, line=line)

    def column(name: str) -> Array:
        k = names.index(name)
        return table.numbers([Row(line, cells[k : k + 1] or ("",)) for line, cells in table.rows])[:, 0]

    for line, cells in table.rows:
        if len(cells) > len(first) and looks_numeric(cells[len(first)]):
            cause, advice = "this row has more numbers than there are columns", "Give each column a heading."
            raise refusal("bad-cell-columns", cause, advice, path=path, line=line)
    order = column("cell").argsort(kind="stable") if _is_numbered(table, names) else slice(None)
    if others := [cell for cell, name in zip(first, names, strict=True) if cell and not name]:
        cause, listed = "These columns were ignored: {listed}.", ", ".join(map(quoted, others))
        tell(Finding("columns-ignored", cause, columns=others, listed=listed), path)
    counts = _counts(column("port")[order], path) if "port" in names else None
    return CellTable(column("r")[order], column("g")[order], counts)


def _name(heading: str) -> str:
    """The column that a heading names, or "" for any other."""
    return next((name for name, pattern in _NAMES.items() if re.fullmatch(pattern, plain(heading))), "")


def _is_numbered(table: Table, names: list[str]) -> bool:
    """Whether a column gives each cell a number of its own, and so its place in the filter."""
    if "cell" not in names:
        return False
    numbers = ["".join(row.cells[names.index("cell") :][:1]) for row in table.rows]
    return all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)


def _counts(ports: Array, path: FilePath) -> tuple[int, ...]:
    if tuple(port for port, _ in groupby(ports)) not in (PORTS, PORTS[::2]):
        cause, advice = (
            "the cells' ports are out of order",
            "List those of port 1, then 0 for the gap, then 2.",
        )
        raise refusal("bad-cell-ports", cause, advice, path=path)
    return tuple(int((ports == port).sum()) for port in PORTS)
