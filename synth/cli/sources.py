"""What commands start from: files that are told apart by their content, and lists of numbers."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from synth.cli.advice import flag
from synth.cli.options import port_list
from synth.data.arrays import Array
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.data.stored import stored_format
from synth.files.coefficients import read_list


def read_source(files: Sequence[Path], ports: str | None, sweep: str | None) -> Any:
    """A sweep, a coupling matrix or a rational model."""
    import synth

    path = files[0]
    stored = stored_format(path) if len(files) == 1 else None
    if stored is None:
        try:
            return synth.read(files, ports=port_list(ports), sweep=sweep)
        except InputError:
            from synth.files.matrices import is_bare_matrix

            if not is_bare_matrix(path):
                raise
        cause = "this is a bare coupling matrix, which does not state its centre frequency and bandwidth"
        advice = "Make a matrix.json of it: give {function.export} {as_json}, {arg.f0} and {arg.bw}."
        raise refusal("matrix-without-band", cause, advice, path=path, as_json=Call(format="json"))
    refuse_choice(ports, sweep, path)
    return synth.read_model(path) if stored == "synth.model" else synth.read_matrix(path)


def refuse_choice(ports: str | None, sweep: str | None, path: Path | None = None) -> None:
    """Refuse --ports and --sweep where the input is no sweep."""
    if given := ["ports"] * bool(ports) + ["sweep"] * bool(sweep):
        cause, cure = "{flag} applies only to a file of S-parameters", Call(**dict.fromkeys(given))
        raise refusal("unused-argument", cause, "Leave it out.", cure, path=path, flag=flag(given[0]))


def read_saved(path: Path, **bare: Any) -> Any:
    """A coupling matrix, a rational model or a lattice. `bare` is what a bare matrix does not state."""
    import synth

    reader = {"synth.model": "read_model", "synth.lattice": "read_lattice"}.get(stored_format(path) or "")
    if reader is None:
        return synth.read_matrix(path, **bare)
    if given := [name for name, value in bare.items() if value is not None]:
        cause, cure = "{flag} applies to a coupling matrix", Call(**dict.fromkeys(given))
        raise refusal("unused-argument", cause, "Leave it out.", cure, path=path, flag=flag(given[0]))
    return getattr(synth, reader)(path)


def vector(text: str | None, role: str) -> Array | None:
    """The value of a flag that takes numbers: those separated by commas, or else the name of a file."""
    if text is None:
        return None
    with suppress(ValueError):
        parts = text.replace("i", "j").split(",") if text.strip() else []
        return np.array([complex(part) for part in parts], complex)
    if "," in text and not Path(text[:255]).exists():
        cause, advice = "{text!r} is neither a list nor a file", "Write it as 1,-0.5,0.2+0.1j."
        raise refusal("bad-list", cause, advice, text=text)
    return read_list(Path(text), role)
