"""screws.json: a screw calibration, stored as the log's positions and the matrix of each sweep.

The regression is run again from those when the file is read, so the format does not depend on its inner form.
"""

import math
from typing import Any

import numpy as np

from synth.coupling.matrix import label
from synth.data.arrays import Array
from synth.data.errors import InputError, refusal
from synth.data.findings import as_findings
from synth.data.limits import check_count
from synth.data.text import FilePath
from synth.files.keys import flat, read_document
from synth.files.matrices import LAYOUT, matrix_document, matrix_from_document
from synth.files.screw_log import MAX_POSITION, MAX_SCREWS, MAX_SWEEPS
from synth.tuning.calibration import terms_of
from synth.tuning.entries import entries_of
from synth.tuning.regression import Regression
from synth.tuning.screws import Column, Record, Screws

FORMAT, VERSION = "synth.screws", 1
_KEYS = "target", "entries", "screws", "sweeps"
_LAYOUT = {
    **flat("entries", "notes"),
    "target": LAYOUT,
    "screws": flat("name", "entry", "unit"),
    "sweeps": flat("file", "positions", "values", "leave_one_out"),
}
_LARGEST_ENTRY = 1e3  # Normalised couplings are near 1, so a larger one means a damaged file.


def screws_document(screws: Screws) -> dict[str, Any]:
    """The content of screws.json. Gains, effects and ranges are for other programs, and are not read."""
    record, entries = screws._record, entries_of(screws.target)
    return {
        "format": FORMAT,
        "version": VERSION,
        "target": matrix_document(screws.target),
        "entries": [label(entry, screws.target.order) for entry in entries],
        "screws": [
            vars(screw) | {"effects": [effects[entry] for entry in entries]}
            for screw, effects in zip(screws.screws, screws.effects, strict=True)
        ],
        "sweeps": [
            {"file": file, "positions": positions, "values": values, "leave_one_out": errors}
            for file, positions, values, errors in zip(
                record.files, record.positions, record.observed, record.move_errors, strict=True
            )
        ],
        "notes": screws.notes,
    }


def read_screws(path: FilePath) -> Screws:
    """Read a screw calibration.

    Parameters
    ----------
    path : path-like
        A screws.json, as `save` or `export` writes it for the result of `calibrate`.

    Returns
    -------
    Screws
        The calibration, for `tune` and `watch`.

    Raises
    ------
    InputError
        If the file is missing or damaged, or is of another format or a later version.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> from synth.views.screws import example_log_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in example_log_files(0).items():
    ...         _ = pathlib.Path(folder, name.removeprefix("log/")).write_text(text)
    ...     _ = synth.save(synth.calibrate(pathlib.Path(folder, "screws.csv"), example_design()), folder)
    ...     len(read_screws(pathlib.Path(folder, "screws.json")).screws)
    14
    """
    return read_document(path, FORMAT, VERSION, _LAYOUT, _KEYS, _from_document)


def _from_document(document: dict[str, Any]) -> Screws:
    record = _record(document)
    notes = document.get("notes", [])
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise _damaged("notes", "a list of sentences")
    terms = terms_of(record.target, record.columns, record.positions)
    return Screws(record, Regression.learn(terms, record.observed), as_findings(notes))


def _record(document: dict[str, Any]) -> Record:
    if not isinstance(document["target"], dict):
        raise _damaged("target", "a matrix")
    target = matrix_from_document(document["target"])
    labels = [label(entry, target.order) for entry in entries_of(target)]
    if document["entries"] != labels:
        raise _damaged("entries", "the list of the target's resonators and couplings")
    screws, sweeps = _objects(document, "screws", MAX_SCREWS), _objects(document, "sweeps", MAX_SWEEPS)
    columns = tuple(Column(*(_text(screw, key) for key in ("name", "entry", "unit"))) for screw in screws)
    positions = _numbers(sweeps, "positions", len(columns), MAX_POSITION)
    if np.isnan(positions).any():
        raise _damaged("positions", "complete")
    return Record(
        target,
        columns,
        tuple(_text(sweep, "file") for sweep in sweeps),
        positions,
        _numbers(sweeps, "values", len(labels), _LARGEST_ENTRY),
        _numbers(sweeps, "leave_one_out", len(columns), MAX_POSITION**2),
    )


def _objects(document: dict[str, Any], key: str, most: int) -> list[dict[str, Any]]:
    items = document[key]
    if not isinstance(items, list) or not items or not all(isinstance(item, dict) for item in items):
        raise _damaged(key, "a list of objects")
    check_count(len(items), most, key, "Calibrate again from a smaller log.")
    return items


def _text(item: dict[str, Any], key: str) -> str:
    text = item.get(key)
    if not isinstance(text, str):
        raise _damaged(key, "text")
    return text


def _numbers(sweeps: list[dict[str, Any]], key: str, count: int, largest: float) -> Array:
    """One row for each sweep, with NaN for null."""
    rows: list[Any] = [sweep.get(key) for sweep in sweeps]
    for row in rows:
        whole = isinstance(row, list) and len(row) == count
        if not whole or not all(x is None or (type(x) in (int, float) and abs(x) <= largest) for x in row):
            raise _damaged(key, f"a list of {count} usable numbers")
    return np.array([[math.nan if x is None else x for x in row] for row in rows], float)


def _damaged(key: str, expected: str) -> InputError:
    cause, advice = '"{key}" is not {expected}', "Write the file again with {function.calibrate}."
    return refusal("bad-stored-value", cause, advice, key=key, expected=expected)
