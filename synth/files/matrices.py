"""Coupling matrices in files: matrix.json, and the bare text matrices that other tools write.

matrix.json holds the band, the matrix and the Qs, and any dispersion, standard errors and specification. A
bare matrix is a table of numbers, which `synth.files.bare_matrices` interprets. A comment in it may name the
undetermined couplings and resonators.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from synth.coupling.matrix import CouplingMatrix, marks_for
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.data.limits import check_order
from synth.data.mask import Specification
from synth.data.stored import is_json_object
from synth.data.sweep import assumed_notes_in
from synth.data.text import FilePath, naming, read_sheets, read_text
from synth.files.bare_matrices import bare_table, needless_port_couplings, normalised
from synth.files.keys import flat, read_document
from synth.files.notes import tell

FORMAT, VERSION = "synth.matrix", 1

_SWEEP_SUFFIX = re.compile(r"\.(s\d+p|ts|cti)", re.IGNORECASE)  # Of Touchstone and CITI files.
# The keys that hold standard errors, and the matrix's names for them.
_ERRORS = {
    "uncertainty": "uncertainty",
    "qu_uncertainty": "unloaded_q_uncertainty",
    "slope_uncertainty": "slope_uncertainty",
}
_BANDS = "pass_bands", "stop_bands"
NEEDED = "f0_hz", "bw_hz", "matrix"
LAYOUT = {
    **flat(*NEEDED, "qu", "slope", *_ERRORS),
    "specification": flat("return_loss_db", *_BANDS),
}
_SAME_BAND = 1e-6  # A band typed to seven digits is the stored one.


def read_matrix(
    path: FilePath,
    *,
    f0: float | None = None,
    bw: float | None = None,
    port_couplings: tuple[float, float] | None = None,
) -> CouplingMatrix:
    r"""The coupling matrix in a matrix.json, or in a bare table of numbers from another tool.

    A bare table should hold normalised couplings. One in MHz, another unit of frequency or coupling
    coefficients k is converted if its values leave no doubt.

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

    Warns
    -----
    UserWarning
        If a table was converted, may be in other units, or may be N×N; or if a key of a matrix.json was
        ignored or read under another name. The warning's first argument is the note, with its `code`.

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
    text = read_text(path, fits=lambda sheet: _holds_matrix(sheet, path, port_couplings))
    with naming(path):
        if is_json_object(text):
            matrix = read_document(path, FORMAT, VERSION, LAYOUT, NEEDED, matrix_from_document)
            _check_agreement(matrix, f0, bw, port_couplings)
            return matrix
        if _SWEEP_SUFFIX.fullmatch(Path(path).suffix):
            advice = "Find its coupling matrix with {function.extract}, and give the matrix.json."
            raise refusal(
                "sweep-not-matrix", "this is a sweep, not a matrix", advice, Call("extract").on(path)
            )
        table = bare_table(text, path, port_couplings)
        if f0 is None or bw is None:
            cause = "a bare matrix does not state its band"
            raise refusal("matrix-without-band", cause, "Give {arg.f0} and {arg.bw}.")
        values, notes = normalised(table, Band(float(f0), float(bw)))
        for note in notes:
            tell(note, path)
        names = [name for note in assumed_notes_in(text) for name in note.values["entries"]]
        return CouplingMatrix(values, f0, bw, uncertainty=marks_for(names, len(values) - 2))


def is_bare_matrix(path: FilePath) -> bool:
    """Whether a file holds a bare N+2 matrix, which is then no sweep."""
    try:
        sheets = read_sheets(path).values()
    except InputError:
        return False
    return not _SWEEP_SUFFIX.fullmatch(Path(path).suffix) and any(_holds_matrix(x, path) for x in sheets)


def _holds_matrix(text: str, path: FilePath, port_couplings: tuple[float, float] | None = None) -> bool:
    try:
        bare_table(text, path, port_couplings)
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
    """The inverse of `matrix_document`. One Q may stand for all, and unknown keys are ignored."""
    values = _field(document, "matrix", 2)
    if len(values) > 2:
        check_order(len(values) - 2)
    if type(document.get("qu")) in (int, float):
        document = document | {"qu": [document["qu"]] * (len(values) - 2)}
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
        raise needless_port_couplings()
