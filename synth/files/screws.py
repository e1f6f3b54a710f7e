"""screws.json: the log's positions and matrices, from which the calibration follows."""

import math
from typing import Any

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.limits import check_count
from synth.data.stored import read_stored
from synth.data.text import FilePath, naming
from synth.files.matrices import matrix_document, matrix_from_document
from synth.tuning.calibration import terms_of
from synth.tuning.entries import entries_of, label
from synth.tuning.log import MAX_POSITION, MAX_SCREWS, MAX_SWEEPS, Column
from synth.tuning.regression import Regression
from synth.tuning.screws import Record, Screws

FORMAT, VERSION = "synth.screws", 1
_CURE = "Write the file again with synth calibrate."
_LARGEST_ENTRY = 1e3  # Normalised entries are near 1.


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
            {"file": file, "positions": positions, "values": values, "leave_one_out": misses}
            for file, positions, values, misses in zip(
                record.files, record.positions, record.observed, record.misses, strict=True
            )
        ],
        "notes": screws.notes,
    }


def read_screws(path: FilePath) -> Screws:
    """The calibration in a screws.json."""
    document = read_stored(path, FORMAT, VERSION, keys=("target", "entries", "screws", "sweeps"))
    with naming(path):
        record = _record(document)
        notes = document.get("notes", [])
        if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
            raise InputError('"notes" is not a list of sentences', _CURE)
        terms = terms_of(record.target, record.columns, record.positions)
        return Screws(record, Regression.learn(terms, record.observed), tuple(notes))


def _record(document: dict[str, Any]) -> Record:
    if not isinstance(document["target"], dict):
        raise InputError('"target" is not a matrix', _CURE)
    target = matrix_from_document(document["target"])
    labels = [label(entry, target.order) for entry in entries_of(target)]
    if document["entries"] != labels:
        raise InputError('"entries" are not those of the target', _CURE)
    screws, sweeps = _objects(document, "screws", MAX_SCREWS), _objects(document, "sweeps", MAX_SWEEPS)
    columns = tuple(Column(*(_text(screw, key) for key in ("name", "entry", "unit"))) for screw in screws)
    positions = _numbers(sweeps, "positions", len(columns), MAX_POSITION)
    if np.isnan(positions).any():
        raise InputError('"positions" has a gap', _CURE)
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
        raise InputError(f'"{key}" is not a list of objects', _CURE)
    check_count(len(items), most, key, _CURE)
    return items


def _text(item: dict[str, Any], key: str) -> str:
    text = item.get(key)
    if not isinstance(text, str):
        raise InputError(f'"{key}" is missing, or is not text', _CURE)
    return text


def _numbers(sweeps: list[dict[str, Any]], key: str, count: int, largest: float) -> Array:
    """One row for each sweep, with NaN for null."""
    rows: list[Any] = [sweep.get(key) for sweep in sweeps]
    for row in rows:
        whole = isinstance(row, list) and len(row) == count
        if not whole or not all(x is None or (type(x) in (int, float) and abs(x) <= largest) for x in row):
            raise InputError(f'"{key}" is not a list of {count} usable numbers', _CURE)
    return np.array([[math.nan if x is None else x for x in row] for row in rows], float)
