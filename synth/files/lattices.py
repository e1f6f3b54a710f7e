"""lattice.json, the stored form of a lattice."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from synth.data.arrays import Array
from synth.data.check import check_from, checks_data
from synth.data.errors import InputError
from synth.data.limits import MAX_ORDER
from synth.data.stored import read_stored
from synth.data.text import FilePath, naming
from synth.lattices.chain import Chain
from synth.lattices.flow import UNITARY_LIMIT
from synth.lattices.inputs import minimal
from synth.lattices.result import Lattice, checked_lattice, transfer_of
from synth.lattices.synthesis import SAMPLE_RATES, check_range
from synth.lattices.transfer import Transfer

FORMAT, VERSION = "synth.lattice", 1
_REWRITE = "Write the file again with synth lattice."
_REAL = 1e-9  # The imaginary part of an impulse response, over its size, that is rounding.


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
    """The lattice in a lattice.json. Only `sections`, `load` and `gain` are needed.

    Its structure and its response are checked again. A check against an analogue response is kept.
    """
    document = read_stored(path, FORMAT, VERSION, keys=("sections", "load", "gain"))
    with naming(path), np.errstate(all="ignore"):
        try:
            return _from_document(document)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"an entry lacks the key {error}", _REWRITE) from None
        except (TypeError, ValueError) as error:
            raise InputError(f"the file is not laid out as a lattice ({error})", _REWRITE) from None


def _from_document(document: dict[str, Any]) -> Lattice:
    load, gain = (complex(_complex(document, key, ())) for key in ("load", "gain"))
    chain = Chain(_complex(document, "sections", (-1, 3, 3)), load, gain)
    _check_chain(chain)
    rate = float(document.get("sample_rate_hz", 1))
    check_range("sample rate", rate, SAMPLE_RATES)
    found = checked_lattice(chain, _transfer(document.get("transfer"), chain), rate)
    fresh = {check.name for check in found.checks}
    stored = [check_from(entry) for entry in document.get("checks", ()) if entry["name"] not in fresh]
    notes = document.get("notes", [])
    if not isinstance(notes, list):
        raise InputError('"notes" is not a list', _REWRITE)
    span = _span(document.get("span_hz"), rate)
    return replace(found, span=span, checks=(*found.checks, *stored), notes=tuple(map(str, notes)))


def _complex(document: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    """The array of [re, im] pairs under a key. A size of −1 is free, up to the largest order."""
    pairs = np.array(document[key], float)
    if shape and pairs.shape == (0,):
        return np.zeros((0, *shape[1:]), complex)
    if pairs.shape != (*pairs.shape[: len(shape[:1])], *shape[1:], 2) or not np.isfinite(pairs).all():
        layout = " by ".join("n" if size < 0 else str(size) for size in shape) or "one"
        raise InputError(f'"{key}" is not {layout} [re, im] of finite numbers', _REWRITE)
    if len(pairs) > MAX_ORDER:
        raise InputError(f'"{key}" has {len(pairs)} entries, and the limit is {MAX_ORDER}', _REWRITE)
    return np.asarray(pairs @ [1, 1j])


def _check_chain(chain: Chain) -> None:
    for number, section in enumerate(chain.sections, 1):
        leak = abs(section @ section.conj().T - np.eye(3)).max()
        if not leak <= UNITARY_LIMIT:
            raise InputError(
                f"section {number} is not unitary, by {leak:.2g}", "Give its entries all their digits."
            )
        if abs(section[1, 1]) > UNITARY_LIMIT:
            raise InputError(f"section {number} closes a delay-free loop", "Its middle entry must be zero.")
        section[1, 1] = 0
    if abs(chain.load) >= 1 or abs(chain.poles()).max(initial=0) >= 1 or not chain.zeros_and_gain()[1]:
        raise InputError("the lattice passes nothing, or is not stable", "Give |load| < 1, and a gain.")


def _transfer(stored: dict[str, Any] | None, chain: Chain) -> Transfer:
    if stored is None:
        zeros, gain = chain.zeros_and_gain()
        found = Transfer(zeros, chain.poles(), gain, real=False)
        angles = found.angles()
        response = chain.at(angles)
        return replace(
            found, real=bool(abs(chain.at(-angles) - response.conj()).max() <= _REAL * abs(response).max())
        )
    zeros, poles = (_complex(stored, key, (-1,)) for key in ("zeros", "poles"))
    gain = complex(_complex(stored, "gain", ()))
    if len(zeros) > len(poles) or abs(poles).max(initial=0) >= 1 or not gain:
        raise InputError('"transfer" is not a stable, causal filter', "Remove that key.")
    if not isinstance(stored["real"], bool) or (stored["real"] and not minimal(zeros, poles, gain).real):
        raise InputError('"real" does not suit the zeros and poles', 'Remove the key "transfer".')
    return Transfer(zeros, poles, gain, stored["real"])


def _span(stored: Any, sample_rate: float) -> tuple[float, float] | None:
    if stored is None:
        return None
    low, high = map(float, stored)
    if not 0 <= low < high <= sample_rate / 2:
        raise InputError('"span_hz" is not a rising pair below half the sample rate', _REWRITE)
    return low, high
