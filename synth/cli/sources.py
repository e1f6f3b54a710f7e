"""The file that a command starts from, told apart by its content."""

from pathlib import Path
from typing import Any

from synth.cli.options import port_list
from synth.data.errors import InputError
from synth.data.stored import stored_format


def read_source(path: Path, ports: str | None = None) -> Any:
    """A sweep, a coupling matrix or a rational model."""
    import synth

    stored = stored_format(path)
    if stored is None:
        return synth.read(path, ports=port_list(ports))
    if ports:
        raise InputError("--ports applies to a sweep, and this file is a model", "Leave it out.", path=path)
    return synth.read_model(path) if stored == "synth.model" else synth.read_matrix(path)


def read_saved(path: Path, **bare: Any) -> Any:
    """A coupling matrix, a rational model or a lattice. `bare` is what a bare matrix does not state."""
    import synth

    reader = {"synth.model": "read_model", "synth.lattice": "read_lattice"}.get(stored_format(path) or "")
    if reader is None:
        return synth.read_matrix(path, **bare)
    if given := [f"--{name.replace('_', '-')}" for name, value in bare.items() if value is not None]:
        raise InputError(f"{given[0]} applies to a coupling matrix", "Leave it out.", path=path)
    return getattr(synth, reader)(path)
