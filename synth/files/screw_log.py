"""`calibrate`, and the screw log that it reads: past sweeps, each with the position of every screw.

A log is a table as a spreadsheet saves it. Its header names the column of files, and for each screw its name,
the resonator or coupling that it mainly moves, and optionally its unit:

    file,d01:1 (mm),L12:1-2 (mm),probe:S-1 (turns)
    monday.s2p,2.95,15.0,1.5
"""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from synth.coupling.matrix import Target, as_matrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_count, check_limit
from synth.data.numerals import looks_numeric, plain_signs, to_number
from synth.data.progress import Progress, silent
from synth.data.reading import read
from synth.data.sweep import Sweep
from synth.data.tables import Row, Table, parse_table
from synth.data.text import FilePath, naming, read_text
from synth.data.wording import quoted
from synth.extraction.pipeline import LIMIT
from synth.tuning.calibration import fit_screws
from synth.tuning.fill_in import target_and_topology
from synth.tuning.screws import Column, Screws

MAX_SWEEPS, MAX_SCREWS = 200, 100  # The regression's time grows with the cube of each.
MAX_POSITION = 1e12  # Beyond any scale's reading, and far from overflow when it is squared.

_MAX_BYTES = 2**22  # This leaves 200 bytes for each cell of the largest log.
_NODE = r"(?:[SL]|\d{1,3})"
_HEADING = re.compile(
    rf"(?P<name>.*\S)\s*:\s*(?P<entry>{_NODE}(?:\s*-\s*{_NODE})?)\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?",
    re.IGNORECASE,
)
_NAME_WITH_UNIT = re.compile(r"(?P<name>.*\S)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]")
_FILE_HEADING = re.compile(r"(?:^|[,;\t| ])[#\s\"']*file[ _]?(?:name)?[\"']?(?:$|[,;\t| ])", re.IGNORECASE)
_FORM = (
    "Head the columns file,d01:1,L12:1-2,…: each screw's name, and the resonator or coupling that it moves."
)


def calibrate(
    log: FilePath,
    target: Target,
    *,
    topology: str | Topology | None = None,
    ports: Sequence[int] | None = None,
    limit: float = LIMIT,
    progress: Progress = silent,
) -> Screws:
    """Learn how each screw moves the coupling matrix, from a log of sweeps and screw positions.

    With u a screw's position, each resonator and coupling is modelled as M = c + Σ (a u + b u²) over all
    screws, by Bayesian regression with MacKay's evidence maximisation. Screws of one kind are taken to act
    alike until the log shows otherwise, so there may be fewer sweeps than screws. Where the topology has
    several solutions, each sweep gets the one that the screws explain best.

    Parameters
    ----------
    log : path-like
        A CSV file headed `file,d01:1,L12:1-2,…`, with a row for each of 3 to 200 sweeps. Each screw's heading
        is its name and the resonator or coupling that it mainly moves. Files are relative to the log.
    target : CouplingMatrix, or result with a `matrix`
        A design or a golden unit, which gives the order, the band and the topology.
    topology : str or Topology, optional
        Stray couplings that the unit has besides the target's, as for `tune`.
    ports : sequence of int, optional
        The two ports to take from each file, counted from 1.
    limit : float, optional
        The largest rms error in S of a matrix against its sweep. A sweep beyond it is left out, with a note.
    progress : callable, optional
        Called with the number of sweeps that are done, and their total.

    Returns
    -------
    Screws
        Each screw's gain and cross-talk, and the leave-one-out error of the moves that they advise.

    Raises
    ------
    InputError
        If the log or a sweep cannot be read, or fewer than three sweeps are usable.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from synth.coupling.example import example_design
    >>> from synth.views.screws import example_log_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in example_log_files(0).items():
    ...         _ = pathlib.Path(folder, name.removeprefix("log/")).write_text(text)
    ...     calibrate(pathlib.Path(folder, "screws.csv"), example_design()).screws[0].name
    'R1'
    """
    check_limit(limit)
    matrix, table = as_matrix(target), read_log(log)
    target_and_topology(matrix, topology, ())  # A faulty topology is not to be blamed on the log.

    def sweeps() -> Iterator[tuple[str, Sweep]]:
        for done, file in enumerate(table.files, 1):
            yield file.name, read(file, ports=ports)
            progress(done, len(table.files))

    with naming(log):
        screws = fit_screws(table.screws, table.positions, sweeps(), matrix, topology, limit)
    if not table.ignored:
        return screws
    cause, names = "Columns that name no screw were ignored: {listed}.", ", ".join(map(quoted, table.ignored))
    ignored = Finding("columns-ignored", cause, columns=table.ignored, listed=names)
    return replace(screws, notes=(ignored, *screws.notes))


@dataclass(frozen=True, eq=False)
class Log:
    """The sweeps' files, and the positions as (sweep, screw). `ignored` names the other columns."""

    screws: tuple[Column, ...]
    files: tuple[Path, ...]
    positions: Array
    ignored: tuple[str, ...] = ()


def read_log(path: FilePath) -> Log:
    """The log in a CSV file or a workbook. Its sweeps are named relative to its own folder."""
    with naming(path):
        table = _from_header(read_text(path, max_bytes=_MAX_BYTES, fits=_header_lines), path)
        header, *rows = table.rows
        place = next((k for k, cell in enumerate(header.cells) if _FILE_HEADING.fullmatch(cell)), None)
        columns = {k: column for k, cell in enumerate(header.cells) if (column := _column(cell))}
        if place is None or not columns:
            cause = "the header lacks the column 'file' or the screws"
            raise refusal("no-log-header", cause, _FORM, line=header.line)
        rows = [row for row in rows if row.cells != header.cells]
        if rows and (units := _units(rows[0], list(columns))):
            columns = {k: replace(column, unit=units[k] or column.unit) for k, column in columns.items()}
            rows = rows[1:]
        others = [k for k, cell in enumerate(header.cells) if cell and k != place and k not in columns]
        _check_header(header, list(columns.values()), others)
        check_count(len(rows), MAX_SWEEPS, "sweeps", "Keep the latest, or those that differ most.")
        for row in rows:
            _check_row(row, header, [place, *columns])
        positions = np.array([[_position(table, row, k, x.unit) for k, x in columns.items()] for row in rows])
        files = tuple(_file(Path(path).parent, row.cells[place]) for row in rows)
        return Log(tuple(columns.values()), files, positions, tuple(header.cells[k] for k in others))


def _header_lines(text: str) -> list[int]:
    """The lines that may name the column of files and a screw, counted from 0."""
    lines = enumerate(text.split("\n"))
    return [k for k, line in lines if _FILE_HEADING.search(line) and re.search("[:：]", line)]


def _from_header(text: str, path: FilePath) -> Table:
    """The table from the line that names the column of files, whatever stands above it."""
    lines = text.split("\n")
    for start in _header_lines(text):
        body = "\n".join([lines[start].lstrip("# "), *lines[start + 1 :]])
        table = parse_table(body, path, first_line=start + 1)
        if any(map(_FILE_HEADING.fullmatch, table.rows[0].cells)):
            return table
    raise refusal(
        "no-log-header", "there is no header with a column 'file' and a column for each screw", _FORM
    )


def _column(cell: str) -> Column | None:
    """The screw that a heading names, if any. The unit may follow the name or the entry."""
    match = _HEADING.fullmatch(plain_signs(cell).replace("：", ":"))  # As East Asian keyboards type it.
    if not match:
        return None
    column = Column(match["name"], "".join(match["entry"].split()).upper(), (match["unit"] or "").strip())
    if named := _NAME_WITH_UNIT.fullmatch(column.name):
        return replace(column, name=named["name"], unit=named["unit"].strip())
    return column


def _units(row: Row, places: list[int]) -> dict[int, str]:
    """The unit in each screw's column, if this is a row of units and not of positions."""
    cells = {k: "".join(row.cells[k : k + 1]).strip("()[] ") for k in places}
    numbers = any(looks_numeric(cell) or re.search(r"\d", cell) for cell in cells.values())
    if numbers or not any(cells.values()):
        return {}
    return {k: plain_signs(cell).strip("-") for k, cell in cells.items()}  # A dash stands for no unit.


def _check_header(header: Row, screws: list[Column], others: list[int]) -> None:
    check_count(len(screws), MAX_SCREWS, "screws", "Leave out those that never move.")
    for name, count in Counter(screw.name for screw in screws).items():
        if count > 1:
            cause = "two screws are named {screw!q}"
            raise refusal("repeated-screw", cause, "Rename one.", screw=name, line=header.line)
    for cell in (header.cells[k] for k in others):
        if re.search(r":\s*(?:\d|$)", cell):
            cause = "the heading {heading!q} names no resonator or coupling"
            raise refusal("bad-screw-heading", cause, _FORM, heading=cell, line=header.line)


def _check_row(row: Row, header: Row, needed: list[int]) -> None:
    if len(row.cells) > len(header.cells) and to_number(row.cells[len(header.cells)], ",") is not None:
        cause = "this row has {cells} cells, and the header has {headings}"
        advice = "With decimal commas, separate the columns with semicolons."
        raise refusal(
            "log-row-too-long", cause, advice, cells=len(row.cells), headings=len(header.cells), line=row.line
        )
    for k in needed:
        if k >= len(row.cells) or not row.cells[k]:
            cause = "the column {column!q} is empty"
            advice = "Give the file and every screw's position in each row."
            raise refusal("empty-log-cell", cause, advice, column=header.cells[k], line=row.line)


def _position(table: Table, row: Row, column: int, unit: str) -> float:
    value = table.number(row.cells[column].removesuffix(unit), row.line)
    if abs(value) > MAX_POSITION:
        cause = "the position {position:g} is out of range"
        raise refusal("bad-position", cause, "Check it.", position=value, line=row.line)
    return value


def _file(folder: Path, name: str) -> Path:
    """A sweep's path. A log from another machine may use backslashes, or a folder that is not here."""
    written = PureWindowsPath(name)
    places = [
        folder / name,
        folder / written.as_posix(),
        *([folder / written.name] if written.anchor else []),
    ]
    return next((place for place in places if os.path.isfile(place)), places[0])  # noqa: PTH113
