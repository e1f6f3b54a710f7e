"""Flags that take a list of numbers, typed out or in a file."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.tables import read_numbers


def read_vector(path: Path, *, columns: int | None = None) -> Array:
    """The real or complex numbers in a file of one row or one column."""
    values = read_numbers(path, complex_allowed=True, columns=columns)
    if min(values.shape) > 1:
        raise InputError(
            f"the table has {values.shape[0]} rows and {values.shape[1]} columns",
            "Give one column or one row, and write a complex number as 0.5+0.2j.",
            path=path,
        )
    return values.ravel()


def vector(text: str | None) -> Array | None:
    """The value of such a flag: numbers parted by commas, or else the name of a file."""
    if text is None:
        return None
    with suppress(ValueError):
        parts = text.replace("i", "j").split(",") if text.strip() else []
        return np.array([complex(part) for part in parts], complex)
    if "," in text and not Path(text[:255]).exists():
        raise InputError(f"{text!r} is neither a list nor a file", "Write it as 1,-0.5,0.2+0.1j.")
    return read_vector(Path(text))
