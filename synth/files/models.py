"""model.json: a rational model as a file."""

from typing import Any

import numpy as np

from synth.data.arrays import Array
from synth.data.check import check_from, checks_data
from synth.data.errors import refusal
from synth.data.findings import as_findings
from synth.data.limits import check_size
from synth.data.text import FilePath
from synth.files.keys import CHECKS, flat, read_document
from synth.rational.model import RationalModel

FORMAT, VERSION = "synth.model", 1
_KEYS = ("poles", "residues", "constant", "z0_ohm", "span_hz")
_LAYOUT = {**flat(*_KEYS, "method", "rms", "notes", "unattainable_hz", "assumed"), "checks": CHECKS}


def read_model(path: FilePath) -> RationalModel:
    """Read the rational model in a model.json.

    Parameters
    ----------
    path : path-like
        A file that this release or an earlier one wrote.

    Returns
    -------
    RationalModel
        The model, with the error, the checks and the notes of the fit that made it, but without its sweep.

    Raises
    ------
    InputError
        If the file is damaged, of another format or of a newer version, or if its model is not stable.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> model = synth.RationalModel([-1.0], [[[0.5]]], [[0.25]], 50, (0, 1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     _ = path.write_text(synth.export(model, "json"))
    ...     read_model(path).poles
    array([-1.+0.j])
    """
    return read_document(path, FORMAT, VERSION, _LAYOUT, _KEYS, _from_document)


def _from_document(document: dict[str, Any]) -> RationalModel:
    constant, span = _numbers(document, "constant"), _numbers(document, "span_hz")
    check_size(ports=max(constant.shape, default=1))
    poles, residues = _complex(document, "poles"), _complex(document, "residues")
    return RationalModel(
        poles,
        residues if residues.size else residues.reshape(0, *constant.shape),
        constant,
        _numbers(document, "z0_ohm"),
        tuple(span.ravel()),
        **_provenance(document),
    )


def model_document(model: RationalModel) -> dict[str, Any]:
    """What model.json holds. A complex number is [re, im]."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "method": model.method,
        "rms": model.rms,
        "checks": checks_data(model.checks),
        "notes": list(model.notes),
        "unattainable_hz": list(model.unattainable),
        "assumed": [list(entry) for entry in model.assumed],
        "z0_ohm": model.z0.tolist(),
        "span_hz": list(model.span),
        "constant": model.constant.tolist(),
        "poles": np.stack([model.poles.real, model.poles.imag], -1).tolist(),
        "residues": np.stack([model.residues.real, model.residues.imag], -1).tolist(),
    }


def _numbers(document: dict[str, Any], key: str) -> Array:
    try:
        cells = np.array(document[key], object)
        if all(type(cell) in (int, float) for cell in cells.ravel()):
            return cells.astype(float)
    except ValueError:
        pass
    advice = "Correct it, or write the file again."
    raise refusal("bad-stored-value", '"{key}" is not a full array of numbers', advice, key=key)


def _complex(document: dict[str, Any], key: str) -> Array:
    pairs = _numbers(document, key)
    if pairs.size and (pairs.ndim < 2 or pairs.shape[-1] != 2):
        cause = '"{key}" does not hold complex numbers'
        raise refusal("bad-stored-value", cause, "Write each as [re, im].", key=key)
    return pairs.view(complex)[..., 0] if pairs.size else np.zeros(0, complex)


def _provenance(document: dict[str, Any]) -> dict[str, Any]:
    """The optional keys, which tell how good the fit was."""
    method, error = document.get("method") or "", document.get("rms")
    checks, notes = document.get("checks") or [], document.get("notes") or []
    try:
        if isinstance(notes, list) and all(isinstance(text, str) for text in [method, *notes]):
            return {
                "method": method,
                "rms": None if error is None else float(error),
                "checks": tuple(map(check_from, checks)),
                "notes": as_findings(notes),
                "unattainable": tuple(map(float, document.get("unattainable_hz") or ())),
                "assumed": tuple((i, j) for i, j in document.get("assumed") or ()),
            }
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise refusal(
        "damaged-record",
        "the record of the fit, such as its checks or notes, is damaged",
        "Remove those keys, or write the file again.",
    )
