"""Scattering parameters sampled over frequency."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from synth.data.arrays import Array, frozen
from synth.data.errors import InputError, refusal
from synth.data.findings import Finding, as_findings
from synth.data.result import Result
from synth.data.wording import abridged

_SHORTEST_RESPONSE = 8  # Fewer points may be real by chance, or by hand.
_VARIES = 1.5  # A real trace that changes by less may be a resistive network's, with noise.
_ROUNDING = 1e-3  # A real trace that stays below this may be a solver's zero, or an analyser's floor.


class Network(Protocol):
    """The part of `skrf.Network` that is read here."""

    f: Any
    s: Any
    z0: Any


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    """S-parameters sampled over frequency, on real reference impedances.

    The arrays are copied, and cannot be changed. Whatever takes a `Sweep` also takes a `skrf.Network`.

    Parameters
    ----------
    frequency : array_like
        In hertz, rising strictly from zero or above.
    s : array_like
        The complex S-parameters, laid out as (frequency, port, port).
    z0 : float or array_like, default 50
        Each port's reference impedance in ohms. One number serves for all.
    source : str, optional
        The file that the data came from, which messages name.
    notes : tuple of str, optional
        What its reader changed, assumed or left out.

    Raises
    ------
    InputError
        If the shapes do not agree, a value is not finite, or the frequencies do not rise.

    Examples
    --------
    >>> sweep = Sweep([1e9, 2e9], [[[0.1]], [[0.2j]]], z0=75)
    >>> sweep.ports, sweep.z0, sweep.s[:, 0, 0]
    (1, array([75.]), array([0.1+0.j , 0. +0.2j]))
    """

    frequency: Array
    s: Array = field(repr=False)
    z0: Array = field(default_factory=lambda: np.array(50.0))
    source: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        frequency, s, z0 = frozen(self.frequency), frozen(self.s, complex), np.asarray(self.z0)
        _check_points(frequency, s, self.source)
        check_impedances(z0, s.shape[1], self.source)
        object.__setattr__(self, "frequency", frequency)
        object.__setattr__(self, "s", s)
        object.__setattr__(self, "z0", frozen(np.broadcast_to(z0.real, s.shape[1])))

    @property
    def ports(self) -> int:
        """The number of ports."""
        return int(self.s.shape[1])

    def refusal(self, cause: str, cure: str) -> InputError:
        """An error about this sweep that names its file, for a program of your own to raise.

        Parameters
        ----------
        cause, cure : str
            What is wrong, and what to do about it.
        """
        return InputError(cause, cure, path=self.source)


def _check_points(frequency: Array, s: Array, source: str) -> None:
    if frequency.ndim != 1 or s.ndim != 3 or s.shape != (len(frequency), s.shape[1], s.shape[1]):
        cause, advice = "S has the shape {shape}", "Lay it out as (frequency, port, port)."
        raise refusal("wrong-shape", cause, advice, shape=str(s.shape), path=source)
    if not s.size:
        raise refusal("no-data", "the sweep has no points", "Save it again with its data.", path=source)
    if not (np.isfinite(frequency).all() and np.isfinite(s).all()):
        cause = "the sweep holds values that are not numbers"
        raise refusal("not-finite", cause, "Remove those points.", path=source)
    if frequency[0] < 0 or (np.diff(frequency) <= 0).any():
        cause = "the frequencies do not rise from zero or above"
        raise refusal("frequencies-not-rising", cause, "Sort them, and drop repeats.", path=source)


def check_impedances(z0: Array, ports: int, source: str = "") -> None:
    """Refuse reference impedances that are not one real, positive value, or one for each port."""
    if z0.shape not in ((), (ports,)) or z0.imag.any() or not (np.isfinite(z0) & (z0.real > 0)).all():
        cause, advice = "the reference impedance is unusable", "Give each port one positive value."
        raise refusal("bad-reference-impedance", cause, advice, path=source)


def renormalised_note(z0: Sequence[float]) -> Finding:
    """The note on data whose complex or varying reference impedances were changed to these, in ohms."""
    cause = "Renormalised to {z0:g} Ω from complex or varying port impedances."
    return Finding("renormalised", cause, z0=list(z0))


def no_phase(names: Sequence[str], path: str | None = None) -> InputError:
    """The refusal of traces that are magnitudes alone."""
    cause = "the data has magnitudes but no phase for {names}, and a circuit cannot be found without it"
    advice = "Save the sweep as Touchstone, or with a column of phases for each trace."
    return refusal("no-phase", cause, advice, names=abridged(names, 4), path=path)


def traces_without_phase(s: Array) -> list[str]:
    """The names of the traces that vary and yet stay real, with one sign, as no causal response does."""
    if len(s) < _SHORTEST_RESPONSE or s[len(s) // 2].imag.all():
        return []
    real = (abs(s.imag) <= 1e-12 * abs(s)).all(axis=0) & (
        (s.real >= 0).all(axis=0) | (s.real <= 0).all(axis=0)
    )
    varies = abs(s).max(axis=0) > np.maximum(_VARIES * abs(s).min(axis=0), _ROUNDING)
    return [f"S{i + 1}{',' * (s.shape[1] > 9)}{j + 1}" for j, i in np.argwhere((real & varies).T)]


def as_sweep(data: Sweep | Network, *, needs_phase: bool = True) -> Sweep:
    """A `Sweep` from itself or from a `skrf.Network`. Magnitudes alone are refused if it `needs_phase`.

    A network whose reference impedances are complex, or vary with frequency, is renormalised to 50 Ω.
    """
    sweep = data if isinstance(data, Sweep) else _from_network(data)
    if needs_phase and (names := traces_without_phase(sweep.s)):
        raise no_phase(names, sweep.source)
    return sweep


def _from_network(data: Network) -> Sweep:
    if not all(hasattr(data, name) for name in ("f", "s", "z0")):
        advice = "Pass a skrf.Network, or the sweep that {function.read} gives."
        raise refusal("not-a-sweep", "a {kind} is not a sweep", advice, kind=type(data).__name__)
    network: Any = data
    notes: tuple[Finding, ...] = ()
    if network.z0.imag.any() or (network.z0 != network.z0[0]).any():
        network = network.copy()
        network.renormalize(50)
        notes = (renormalised_note([50.0]),)
    order = np.argsort(network.f, kind="stable")
    return Sweep(network.f[order], network.s[order], network.z0[0].real, network.name or "", notes)


def assumed_note(entries: Sequence[str]) -> Finding:
    """The note on a recovered filter's response that names the couplings which its data did not determine.

    It is saved as a comment in Touchstone files, so its words are a stored format: see `assumed_notes_in`.
    """
    return Finding("assumed-entries", "Undetermined, and only assumed: {entries}.", entries=list(entries))


def assumed_notes_in(text: str) -> list[Finding]:
    """Each `assumed_note` that a file's text holds, even if a spreadsheet has cut it into cells."""
    lists = re.findall(r"Undetermined\W+and only assumed: (.*)", text)
    return [assumed_note(re.findall(r"\w+ [\w-]+", names)) for names in lists]


def warning_comment(note: Finding) -> str:
    """An analyser's warning, as a comment in a Touchstone file. It is a stored format: see `warnings_in`."""
    return f"Warning from the capture: {note.cause}"


def warnings_in(text: str) -> list[Finding]:
    """Each `warning_comment` that a file's text holds, so that every result from that file repeats it."""
    found = re.findall(r"(?m)^! Warning from the capture: (.*\S)", text)
    return [Finding("capture-warning", "{text}", text=each) for each in found]


def assumed_among(notes: Sequence[str]) -> list[Finding]:
    """Each `assumed_note` among a result's notes, which a stored file gives back as bare text."""
    return assumed_notes_in("\n".join(notes))


def assumed_entries(sweep: Sweep) -> list[str]:
    """The couplings that a sweep's `assumed_note` names, if it has one."""
    marks = [note for note in as_findings(sweep.notes) if note.code == "assumed-entries"]
    return [name for note in marks for name in note.values["entries"]]
