"""lattice.json, the stored form of a lattice."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from synth.data.arrays import Array
from synth.data.check import check_from, checks_data
from synth.data.errors import InputError, refusal
from synth.data.findings import as_findings
from synth.data.limits import MAX_ORDER
from synth.data.text import FilePath
from synth.files.keys import CHECKS, flat, read_document
from synth.lattices.result import Lattice, checked_lattice, transfer_of
from synth.lattices.structure import UNITARY_LIMIT, Coefficients
from synth.lattices.synthesis import check_sample_rate
from synth.lattices.transfer import TransferFunction, minimal_form

FORMAT, VERSION = "synth.lattice", 1
_KEYS = "sections", "load", "gain"
_LAYOUT = {
    **flat(*_KEYS, "sample_rate_hz", "span_hz", "notes"),
    "transfer": flat("zeros", "poles", "gain", "real"),
    "checks": CHECKS,
}
_REWRITE = "Write the file again with {function.lattice}."
_REAL = 1e-9  # H counts as real if it has conjugate symmetry to this share of its peak, its usual accuracy.


def lattice_document(lattice: Lattice) -> dict[str, Any]:
    """The content of lattice.json."""
    transfer = transfer_of(lattice)
    return {
        "format": FORMAT,
        "version": VERSION,
        "sections": lattice.sections,
        "load": lattice.load,
        "gain": lattice.gain,
        "sample_rate_hz": lattice.sample_rate,
        "span_hz": lattice.span,
        "transfer": asdict(transfer),
        "checks": checks_data(lattice.checks),
        "notes": lattice.notes,
    }


def read_lattice(path: FilePath) -> Lattice:
    """Read a lattice.json. Only its keys `sections`, `load` and `gain` are needed.

    The lattice's structure and response are checked again. A check against an analogue response is kept.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    Lattice
        The lattice. It does not pass if its coefficients do not give the stored zeros and poles.

    Raises
    ------
    InputError
        If the file is not a lattice's, or its sections are not unitary, computable and stable.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lattice.json")
    ...     _ = path.write_text(synth.export(synth.lattice(poles=[0.5, -0.2]), "json"))
    ...     read_lattice(path).delays
    2
    """
    return read_document(path, FORMAT, VERSION, _LAYOUT, _KEYS, _lattice)


def _lattice(document: dict[str, Any]) -> Lattice:
    with np.errstate(all="ignore"):
        try:
            return _from_document(document)
        except InputError:
            raise
        except KeyError as error:
            raise refusal(
                "bad-lattice-file", "an entry lacks the key {key}", _REWRITE, key=str(error)
            ) from None
        except (TypeError, ValueError) as error:
            cause = "the file is not laid out as a lattice ({reason})"
            raise refusal("bad-lattice-file", cause, _REWRITE, reason=str(error)) from None


def _from_document(document: dict[str, Any]) -> Lattice:
    load, gain = (complex(_complex(document, key, ())) for key in ("load", "gain"))
    coefficients = Coefficients(_complex(document, "sections", (-1, 3, 3)), load, gain)
    _check_structure(coefficients)
    rate = float(document.get("sample_rate_hz", 1))
    check_sample_rate(rate)
    found = checked_lattice(coefficients, _transfer(document.get("transfer"), coefficients), rate)
    fresh = {check.name for check in found.checks}
    stored = [check_from(entry) for entry in document.get("checks", ()) if entry["name"] not in fresh]
    notes = document.get("notes", [])
    if not isinstance(notes, list):
        raise refusal("bad-lattice-file", '"notes" is not a list', _REWRITE)
    span = _span(document.get("span_hz"), rate)
    return replace(found, span=span, checks=(*found.checks, *stored), notes=as_findings(map(str, notes)))


def _complex(document: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    """The array of [re, im] pairs under a key. A size of −1 is free, up to the largest order."""
    pairs = np.array(document[key], float)
    if shape and pairs.shape == (0,):
        return np.zeros((0, *shape[1:]), complex)
    if pairs.shape != (*pairs.shape[: len(shape[:1])], *shape[1:], 2) or not np.isfinite(pairs).all():
        layout = " by ".join("n" if size < 0 else str(size) for size in shape) or "one"
        cause = '"{key}" is not {layout} [re, im] of finite numbers'
        raise refusal("bad-lattice-file", cause, _REWRITE, key=key, layout=layout)
    if len(pairs) > MAX_ORDER:
        cause = '"{key}" has {count} entries, and the limit is {most}'
        raise refusal("too-many-delays", cause, _REWRITE, key=key, count=len(pairs), most=MAX_ORDER)
    return np.asarray(pairs @ [1, 1j])


def _check_structure(coefficients: Coefficients) -> None:
    for number, section in enumerate(coefficients.sections, 1):
        leak = abs(section @ section.conj().T - np.eye(3)).max()
        if not leak <= UNITARY_LIMIT:
            cause, advice = (
                "section {section} is not unitary, by {error:.2g}",
                "Give its entries all their digits.",
            )
            raise refusal("section-not-unitary", cause, advice, section=number, error=leak)
        if abs(section[1, 1]) > UNITARY_LIMIT:
            cause, advice = "section {section} closes a delay-free loop", "Its middle entry must be zero."
            raise refusal("delay-free-loop", cause, advice, section=number)
        section[1, 1] = 0
    if (
        abs(coefficients.load) >= 1
        or abs(coefficients.poles()).max(initial=0) >= 1
        or not coefficients.zeros_and_gain()[1]
    ):
        cause, advice = "the lattice passes nothing, or is not stable", "Give |load| < 1, and a gain."
        raise refusal("bad-lattice-file", cause, advice)


def _transfer(stored: dict[str, Any] | None, coefficients: Coefficients) -> TransferFunction:
    """The stored zeros and poles, or else those that the coefficients give."""
    if stored is None:
        zeros, gain = coefficients.zeros_and_gain()
        found = TransferFunction(zeros, coefficients.poles(), gain, real=False)
        angles = found.angles()
        response = coefficients.at(angles)
        return replace(
            found,
            real=bool(abs(coefficients.at(-angles) - response.conj()).max() <= _REAL * abs(response).max()),
        )
    zeros, poles = (_complex(stored, key, (-1,)) for key in ("zeros", "poles"))
    gain = complex(_complex(stored, "gain", ()))
    if len(zeros) > len(poles) or abs(poles).max(initial=0) >= 1 or not gain:
        raise refusal("bad-lattice-file", '"transfer" is not a stable, causal filter', "Remove that key.")
    if not isinstance(stored["real"], bool) or (stored["real"] and not minimal_form(zeros, poles, gain).real):
        cause, advice = '"real" does not suit the zeros and poles', 'Remove the key "transfer".'
        raise refusal("bad-lattice-file", cause, advice)
    return TransferFunction(zeros, poles, gain, stored["real"])


def _span(stored: Any, sample_rate: float) -> tuple[float, float] | None:
    if stored is None:
        return None
    low, high = map(float, stored)
    if not 0 <= low < high <= sample_rate / 2:
        raise refusal(
            "bad-lattice-file", '"span_hz" is not a rising pair below half the sample rate', _REWRITE
        )
    return low, high
