"""Coupling matrices in files: matrix.json, and the bare text matrices that other tools write.

matrix.json holds the band, the matrix and the Qs, and any dispersion, standard errors and specification. A
bare matrix is a table of numbers: N+2 or N×N, whole or one triangle, with or without labels for its nodes.
A comment in it may name the undetermined entries.
"""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from synth.coupling.bands import MATCHED, far_reflection
from synth.coupling.matrix import CouplingMatrix, marks_for
from synth.data.arrays import Array
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.data.limits import check_order
from synth.data.mask import Specification
from synth.data.stored import is_json_object, read_stored
from synth.data.sweep import assumed_notes_in
from synth.data.tables import Row, Table, parse_table, without_labels
from synth.data.text import FilePath, naming, read_text

FORMAT, VERSION = "synth.matrix", 1

# The labels that other tools give to the rows of the ports.
_SOURCE = re.compile(r"s|src|source|in|input|p(ort)? ?1", re.IGNORECASE)
_LOAD = re.compile(r"l|load|out|output|p(ort)? ?2", re.IGNORECASE)
_SWEEP_SUFFIX = re.compile(r"\.(s\d+p|ts|cti)", re.IGNORECASE)  # Of Touchstone and CITI files.
# The keys that hold standard errors, and the matrix's names for them.
_ERRORS = {
    "uncertainty": "uncertainty",
    "qu_uncertainty": "unloaded_q_uncertainty",
    "slope_uncertainty": "slope_uncertainty",
}
_BANDS = "pass_bands", "stop_bands"
_SAME_BAND = 1e-6  # A band typed to seven digits is the stored one.


def read_matrix(
    path: FilePath,
    *,
    f0: float | None = None,
    bw: float | None = None,
    port_couplings: tuple[float, float] | None = None,
) -> CouplingMatrix:
    r"""The coupling matrix in a matrix.json, or in a bare table of normalised couplings.

    Parameters
    ----------
    path : path-like
        The file. A bare table may be whole or one triangle, with or without labels such as S, 1, …, L.
    f0, bw : float, optional
        The centre frequency and the bandwidth, in hertz. A bare table needs both. If they are given with a
        matrix.json, they must agree with it.
    port_couplings : (float, float), optional
        For an N×N table, the normalised couplings from the source to resonator 1 and from N to the load.

    Returns
    -------
    CouplingMatrix
        The matrix, with its Qs, dispersion and standard errors if the file has them.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no coupling matrix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "matrix.csv")
    ...     _ = path.write_text("0,1.2\n1.2,0")
    ...     matrix = read_matrix(path, f0=1e9, bw=1e7, port_couplings=(1.1, 1.1))
    >>> matrix.values.diagonal(1).tolist()
    [1.1, 1.2, 1.1]
    """
    text = read_text(path)
    with naming(path):
        if is_json_object(text):
            document = read_stored(path, FORMAT, VERSION, keys=("f0_hz", "bw_hz", "matrix"))
            matrix = matrix_from_document(document)
            _check_agreement(matrix, f0, bw, port_couplings)
            return matrix
        if _SWEEP_SUFFIX.fullmatch(Path(path).suffix):
            advice = "Find its coupling matrix with {function.extract}, and give the matrix.json."
            raise refusal(
                "sweep-not-matrix", "this is a sweep, not a matrix", advice, Call("extract").on(path)
            )
        values = _bare_values(parse_table(text, path), port_couplings)
        if f0 is None or bw is None:
            cause = "a bare matrix does not state its band"
            raise refusal("matrix-without-band", cause, "Give {arg.f0} and {arg.bw}.")
        names = [name for note in assumed_notes_in(text) for name in note.values["entries"]]
        return CouplingMatrix(values, f0, bw, uncertainty=marks_for(names, len(values) - 2))


def is_bare_matrix(path: FilePath) -> bool:
    """Whether a file holds a bare N+2 matrix, which is then no sweep."""
    try:
        read_matrix(path, f0=1e9, bw=1e7)
    except InputError:
        return False
    return True


def matrix_document(matrix: CouplingMatrix) -> dict[str, Any]:
    """The content of matrix.json, in plain types. What is infinite is written as null."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "f0_hz": matrix.f0,
        "bw_hz": matrix.bw,
        "matrix": matrix.values.tolist(),
        "qu": _with_nulls(matrix.unloaded_q),
    }
    if matrix.slope.any():
        document["slope"] = matrix.slope.tolist()
    for key, name in _ERRORS.items():
        if (errors := getattr(matrix, name)) is not None:
            document[key] = _with_nulls(errors)
    if limits := matrix.specification:
        bands = {key: _with_nulls(np.array(getattr(limits, key))) for key in _BANDS}
        document["specification"] = {"return_loss_db": limits.return_loss, **bands}
    return document


def matrix_from_document(document: dict[str, Any]) -> CouplingMatrix:
    """The inverse of `matrix_document`. Unknown keys are ignored."""
    values = _field(document, "matrix", 2)
    if len(values) > 2:
        check_order(len(values) - 2)
    optional = {
        name: _field(document, key, depth, nullable=nullable)
        for key, name, depth, nullable in (
            ("qu", "unloaded_q", 1, True),
            ("slope", "slope", 2, False),
            *((key, name, 1 if key == "qu_uncertainty" else 2, True) for key, name in _ERRORS.items()),
        )
        if document.get(key) is not None
    }
    for key, name in _ERRORS.items():
        if name in optional and (optional[name] < 0).any():
            cause = '"{key}" has a negative entry'
            raise refusal("negative-uncertainty", cause, "Give standard errors, or null.", key=key)
    f0, bw = (float(_field(document, key, 0)) for key in ("f0_hz", "bw_hz"))
    return CouplingMatrix(values, f0, bw, **optional, specification=_specification(document))


def _specification(document: dict[str, Any]) -> Specification | None:
    """A misspelt key is refused, since a limit that is dropped would let a filter pass."""
    if (limits := document.get("specification")) is None:
        return None
    keys = ["return_loss_db", *_BANDS]
    if not isinstance(limits, dict) or set(limits) - set(keys):
        cause, advice = '"specification" holds {text!q}', "Make it an object with some of the keys {keys}."
        raise refusal("bad-matrix-key", cause, advice, key="specification", text=str(limits), keys=keys)
    return_loss = None if limits.get(keys[0]) is None else float(_field(limits, keys[0], 0))
    passes, stops = (_field(limits, x, 2, nullable=True).tolist() if limits.get(x) else () for x in _BANDS)
    return Specification.of(return_loss, passes, stops)


def _with_nulls(values: Array) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _field(document: dict[str, Any], key: str, depth: int, *, nullable: bool = False) -> Array:
    """A key's numbers, in lists `depth` deep. Where null is allowed, it stands for infinity."""
    shape = ("a number", "a list of numbers", "a list of rows of numbers, all of one length")[depth]

    def convert(value: Any, depth: int) -> Any:
        if depth and isinstance(value, list):
            return [convert(item, depth - 1) for item in value]
        if not depth and nullable and value in (None, math.inf):
            return math.inf
        if not depth and type(value) in (int, float) and math.isfinite(value):
            return value
        cause, advice = '"{key}" holds {text!q}', "Make it {shape}, without quotes."
        raise refusal("bad-matrix-key", cause, advice, key=key, text=str(value), shape=shape)

    numbers = convert(document.get(key), depth)
    if depth == 2 and len({len(row) for row in numbers}) > 1:
        cause = 'the rows of "{key}" differ in length'
        raise refusal("bad-matrix-shape", cause, "Give every row all its numbers.", key=key)
    return np.array(numbers, float)


def _check_agreement(
    matrix: CouplingMatrix, f0: float | None, bw: float | None, port_couplings: tuple[float, float] | None
) -> None:
    """Refuse arguments that contradict a matrix.json."""
    for name, given, stored in (("f0", f0, matrix.f0), ("bw", bw, matrix.bw)):
        if given is not None and not math.isclose(given, stored, rel_tol=_SAME_BAND):
            cause = "the file states {name} = {stored:.10Hz}, not {given:.10Hz}"
            advice = "Leave out {arg.f0} and {arg.bw}, or change {name}_hz in the file."
            cure = Call(f0=None, bw=None)
            raise refusal("band-contradicts-file", cause, advice, cure, name=name, stored=stored, given=given)
    if port_couplings is not None:
        raise _needless_port_couplings()


def _needless_port_couplings() -> InputError:
    cause = "the matrix has rows for its source and load, and so its own port couplings"
    advice = "Leave out {arg.port_couplings}, which is for an N×N matrix."
    return refusal("needless-port-couplings", cause, advice, Call(port_couplings=None))


def _bare_values(table: Table, port_couplings: tuple[float, float] | None) -> Array:
    """The N+2 matrix in a table of numbers."""
    table, has_ports = _without_node_labels(table)
    values = without_labels(table).numbers()
    if values.shape[0] != values.shape[1]:
        cause = "the table has {rows} rows of {columns} numbers, so it is no coupling matrix"
        advice = "Give a square matrix, or a matrix.json."
        raise refusal("bad-matrix-shape", cause, advice, rows=len(values), columns=values.shape[1])
    for triangle in (np.triu(values), np.tril(values)):
        if (values == triangle).all():  # Papers often print one half.
            values = triangle + triangle.T - np.diag(np.diag(values))
    if port_couplings is None:
        if not has_ports:
            _check_has_ports(values)
    elif has_ports:
        raise _needless_port_couplings()
    else:
        values = _with_ports(values, port_couplings)
    check_order(len(values) - 2)
    return values


def _without_node_labels(table: Table) -> tuple[Table, bool]:
    """The table without labels such as S, 1, …, L above or beside it, and whether it had them."""

    def are_labels(cells: list[str]) -> bool:
        return len(cells) > 2 and bool(_SOURCE.fullmatch(cells[0]) and _LOAD.fullmatch(cells[-1]))

    rows = table.rows
    above = are_labels(list(rows[0].cells)) or are_labels(list(rows[0].cells[1:]))
    rows = rows[1:] if above else rows
    beside = are_labels([row.cells[0] for row in rows])
    if beside:
        rows = tuple(Row(line, cells[1:] or ("",)) for line, cells in rows)
    return replace(table, rows=rows), above or beside


def _check_has_ports(values: Array) -> None:
    """Refuse a matrix whose first and last rows are resonators: ports have no self-coupling.

    Only a band-stop filter's source may have one, beside a source-load coupling near 1.
    """
    if len(values) < 3 or values[-1, -1] or (values[0, 0] and far_reflection(values) > MATCHED):
        raise refusal(
            "matrix-without-ports",
            "this looks like an N×N matrix, which lacks the couplings to the source and the load",
            "Give the port couplings M_S1 and M_NL; or, if it is N+2, label its rows S, 1, …, L.",
        )


def _with_ports(values: Array, port_couplings: tuple[float, float]) -> Array:
    if len(port_couplings) != 2 or not all(math.isfinite(m) and m for m in port_couplings):
        advice = "Give M_S1 and M_NL, two numbers that are not 0."
        raise refusal("bad-port-couplings", "the port couplings are unusable", advice)
    full = np.pad(values, 1)
    full[0, 1] = full[1, 0] = port_couplings[0]
    full[-1, -2] = full[-2, -1] = port_couplings[1]
    return full
