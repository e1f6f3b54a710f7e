"""Scattering parameters sampled over frequency."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from synth.data.arrays import Array, frozen
from synth.data.errors import InputError
from synth.data.findings import Finding, as_findings
from synth.data.result import Result


class Network(Protocol):
    """The part of `skrf.Network` that is read here."""

    f: Any
    s: Any
    z0: Any


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    """S-parameters laid out as (frequency, port, port).

    `frequency` is in hertz and rises strictly. `z0` is each port's real reference impedance; one number
    serves for all. `source` names the file, and `notes` lists what its reader changed or left out.
    """

    frequency: Array
    s: Array = field(repr=False)
    z0: Array = field(default_factory=lambda: np.array(50.0))
    source: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        frequency, s, z0 = frozen(self.frequency), frozen(self.s, complex), np.asarray(self.z0)
        if frequency.ndim != 1 or s.ndim != 3 or s.shape != (len(frequency), s.shape[1], s.shape[1]):
            raise self.refusal(f"S has the shape {s.shape}", "Lay it out as (frequency, port, port).")
        if not s.size:
            raise self.refusal("the sweep has no points", "Save it again with its data.")
        if not (np.isfinite(frequency).all() and np.isfinite(s).all()):
            raise self.refusal("the sweep holds values that are not numbers", "Remove those points.")
        if frequency[0] < 0 or (np.diff(frequency) <= 0).any():
            raise self.refusal("the frequencies do not rise from zero or above", "Sort them; drop repeats.")
        if (
            z0.shape not in ((), (s.shape[1],))
            or z0.imag.any()
            or not (np.isfinite(z0) & (z0.real > 0)).all()
        ):
            raise self.refusal("the reference impedance is unusable", "Give each port one positive value.")
        object.__setattr__(self, "frequency", frequency)
        object.__setattr__(self, "s", s)
        object.__setattr__(self, "z0", frozen(np.broadcast_to(z0.real, s.shape[1])))

    @property
    def ports(self) -> int:
        """The number of ports."""
        return int(self.s.shape[1])

    def refusal(self, cause: str, cure: str) -> InputError:
        """An error about this sweep, which names its file."""
        return InputError(cause, cure, path=self.source)


def as_sweep(data: Sweep | Network) -> Sweep:
    """A `Sweep` from itself or from a `skrf.Network`.

    A network whose reference impedances are complex, or vary with frequency, is renormalised to 50 Ω.
    """
    if isinstance(data, Sweep):
        return data
    if not all(hasattr(data, name) for name in ("f", "s", "z0")):
        raise InputError(
            f"a {type(data).__name__} is not a sweep", "Pass synth.read(path) or a skrf.Network."
        )
    network: Any = data
    notes: tuple[str, ...] = ()
    if network.z0.imag.any() or (network.z0 != network.z0[0]).any():
        network = network.copy()
        network.renormalize(50)
        notes = ("Renormalised to 50 Ω from complex or varying port impedances.",)
    order = np.argsort(network.f, kind="stable")
    return Sweep(network.f[order], network.s[order], network.z0[0].real, network.name or "", notes)


def assumed_note(entries: Sequence[str]) -> Finding:
    """The note on a recovered filter's response that names the couplings which its data did not determine.

    It is saved as a comment in Touchstone files, so its words are a stored format: see `assumed_notes_in`.
    """
    return Finding("assumed-entries", "Undetermined, and only assumed: {entries}.", entries=list(entries))


def assumed_notes_in(text: str) -> list[Finding]:
    """Each `assumed_note` that a file's text holds."""
    lists = re.findall("Undetermined, and only assumed: (.*)", text)
    return [assumed_note(names.strip().rstrip(".").split(", ")) for names in lists]


def assumed_entries(sweep: Sweep) -> list[str]:
    """The couplings that a sweep's `assumed_note` names, if it has one."""
    marks = [note for note in as_findings(sweep.notes) if note.code == "assumed-entries"]
    return [name for note in marks for name in note.values["entries"]]
