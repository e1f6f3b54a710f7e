"""The table of a SAW filter's cells."""

from itertools import groupby, takewhile
from typing import NamedTuple

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.numerals import looks_numeric
from synth.data.tables import Row, parse_table
from synth.data.text import FilePath, read_text

COLUMNS = ("r", "g", "port")  # In this order, in a table without a header.
PORTS = (1, 0, 2)  # In the column "port": the first transducer, the gap and the second transducer.


class CellTable(NamedTuple):
    """Each cell's r and g, and the three numbers of cells if the table tells them."""

    r: Array
    g: Array
    counts: tuple[int, ...] | None


def read_cells(path: FilePath) -> CellTable:
    """A row for each cell, of r, g and, if wanted, port. With a header, they may stand anywhere."""
    table = parse_table(read_text(path), path, columns=2)
    headings = list(takewhile(lambda row: not any(map(looks_numeric, row.cells)), table.rows))
    line, first = table.rows[0]
    names = [cell.lower() for cell in first] if headings else list(COLUMNS[: len(first)])
    if [names.count(name) for name in COLUMNS] not in ([1, 1, 0], [1, 1, 1]) or len(first) > len(names):
        cause, advice = "the table needs one column r and one column g", "Head it with r,g,port."
        raise refusal("bad-cell-columns", cause, advice, path=path, line=line)
    places = [names.index(name) for name in COLUMNS if name in names]
    rows = [
        Row(line, tuple(cells[k] if k < len(cells) else "" for k in places))
        for line, cells in table.rows[len(headings) :]
    ]
    r, g, *ports = table.numbers(rows).T
    return CellTable(r, g, _counts(ports[0], path) if ports else None)


def _counts(ports: Array, path: FilePath) -> tuple[int, ...]:
    if tuple(port for port, _ in groupby(ports)) not in (PORTS, PORTS[::2]):
        cause, advice = (
            "the cells' ports are out of order",
            "List those of port 1, then 0 for the gap, then 2.",
        )
        raise refusal("bad-cell-ports", cause, advice, path=path)
    return tuple(int((ports == port).sum()) for port in PORTS)
