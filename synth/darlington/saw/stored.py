"""The table of a SAW filter's cells."""

from itertools import groupby
from typing import NamedTuple

from synth.data.arrays import Array
from synth.data.numerals import looks_numeric
from synth.data.tables import Table, parse_table
from synth.data.text import FilePath, read_text

COLUMNS = ("r", "g", "port")
PORTS = (1, 0, 2)  # In the column "port": the first transducer, the gap and the second transducer.


class CellTable(NamedTuple):
    """Each cell's r and g, and the three numbers of cells if the table tells them."""

    r: Array
    g: Array
    counts: tuple[int, ...] | None


def read_cells(path: FilePath) -> CellTable:
    """A row for each cell, of r, g and, if wanted, port. A header may give them another order."""
    table = parse_table(read_text(path), path, columns=2)
    headed = not any(map(looks_numeric, table.rows[0].cells))
    rows = table.rows[headed:]
    names = [cell.lower() for cell in table.rows[0].cells] if headed else COLUMNS[: len(rows[0].cells)]
    if names.count("r") != 1 or names.count("g") != 1 or names.count("port") > 1:
        raise table.refusal(
            "the table needs one column r and one column g", "Head it with r,g,port.", table.rows[0].line
        )
    values = table.numbers(rows)
    if values.shape[1] != len(names):
        raise table.refusal(
            f"the rows have {values.shape[1]} values, not {len(names)}", "Name each column.", rows[0].line
        )
    columns = dict(zip(names, values.T, strict=True))
    return CellTable(
        columns["r"], columns["g"], _counts(table, columns["port"]) if "port" in columns else None
    )


def _counts(table: Table, ports: Array) -> tuple[int, ...]:
    if tuple(port for port, _ in groupby(ports)) not in (PORTS, PORTS[::2]):
        raise table.refusal(
            "the cells' ports are out of order", "List those of port 1, then 0 for the gap, then 2."
        )
    return tuple(int((ports == port).sum()) for port in PORTS)
