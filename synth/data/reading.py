"""Reading a sweep from a file."""

import io
from collections.abc import Sequence
from os import fspath

import numpy as np

from synth.data.errors import InputError
from synth.data.sweep import Sweep
from synth.data.text import FilePath, read_text


def read(path: FilePath, *, ports: Sequence[int] | None = None) -> Sweep:
    """The sweep in a file. `ports` picks and orders ports, counted from 1."""
    from skrf.io import Touchstone

    stream = io.StringIO(read_text(path))
    stream.name = fspath(path)
    try:
        file = Touchstone(stream)
    except Exception as error:
        raise InputError(f"this is not Touchstone ({error})", "Save it again.", path=path) from None
    keep = np.arange(file.rank) if ports is None else np.array(ports) - 1
    return Sweep(file.f, file.s[:, keep][:, :, keep], file.z0[0, keep].real, fspath(path))
