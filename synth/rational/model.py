"""A stable rational model of any N-port."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.rational.passivity import Violation, find_violations
from synth.rational.realisation import StateSpace, invariant_zeros, realise

_NEGLIGIBLE = 1e-10  # A part of the response that is rounding, and earns no state.
_MIRRORED = 1e-9  # The relative difference up to which two values are each other's conjugates.


@dataclass(frozen=True, eq=False)
class RationalModel(CheckedResult):
    """S(s) = constant + Σ residues[k] / (s − poles[k]), at s = j2πf.

    `poles` are in rad/s, lie in the left half plane, and include their conjugates. `residues` are laid out
    as (pole, port, port), and `constant` is real. `z0` is each port's reference impedance, and `span` the
    lowest and highest frequency in hertz at which the model was fitted. A fit also gives its `method`, its
    complex `rms` error, its `checks` and `notes`, the frequencies of any `unattainable` samples, and the
    `sweep` that it was made from.

    >>> model = RationalModel([-1.0], [[[0.5]]], [[0.25]], 50, (0, 1))
    >>> model.response([0]).real, model.zeros(), model.passive
    (array([[[0.75]]]), array([-3.+0.j]), True)
    """

    poles: Array
    residues: Array = field(repr=False)
    constant: Array = field(repr=False)
    z0: Array
    span: tuple[float, float]
    method: str = ""
    rms: float | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    unattainable: tuple[float, ...] = ()
    sweep: Sweep | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        poles, residues = frozen(self.poles, complex), frozen(self.residues, complex)
        constant, z0 = np.asarray(self.constant, complex), np.asarray(self.z0, float)
        _check_terms(poles, residues, constant)
        _check_mirrored(poles, residues, constant)
        if z0.shape not in ((), (len(constant),)) or not (np.isfinite(z0) & (z0 > 0)).all():
            raise InputError("the reference impedance is unusable", "Give each port one positive value.")
        if np.shape(self.span) != (2,) or not 0 <= self.span[0] < self.span[1] < np.inf:
            raise InputError("the span is unusable", "Give the lowest and the highest frequency, in hertz.")
        object.__setattr__(self, "poles", poles)
        object.__setattr__(self, "residues", residues)
        object.__setattr__(self, "constant", frozen(constant.real))
        object.__setattr__(self, "z0", frozen(np.broadcast_to(z0, len(constant))))
        object.__setattr__(self, "span", (float(self.span[0]), float(self.span[1])))

    @property
    def order(self) -> int:
        """The number of poles, conjugates included."""
        return len(self.poles)

    @property
    def ports(self) -> int:
        """The number of ports."""
        return len(self.constant)

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Every band, from DC to infinity, in which a singular value of S is over one. The test is exact."""
        return find_violations(self.state_space(), self.poles, self.response)

    @property
    def passive(self) -> bool:
        """Whether the exact test finds no violation."""
        return not self.violations

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at frequencies in hertz, as (frequency, port, port)."""
        s = 2j * np.pi * np.asarray(frequency, float).reshape(-1, 1)
        return np.tensordot(1 / (s - self.poles), self.residues, 1) + self.constant

    def state_space(self, *, tolerance: float = _NEGLIGIBLE) -> StateSpace:
        """A real, minimal (A, B, C, D), with S(s) = D + C (sI − A)⁻¹ B and s in rad/s.

        Each pole has as many states as its residue has rank. A singular value of a residue is left out if
        it adds less than `tolerance` to S at every frequency.
        """
        return realise(self.poles, self.residues, self.constant, tolerance)

    def zeros(self, entry: tuple[int, int] | None = None) -> Array:
        """The finite zeros in rad/s of one entry, such as (2, 1) for S21, or else those of det S."""
        if entry is None:
            return invariant_zeros(self.state_space())
        if np.shape(entry) != (2,) or not all(port in range(1, self.ports + 1) for port in entry):
            raise InputError(f"S has no entry {entry}", f"Give two ports from 1 to {self.ports}, as (1, 1).")
        rows, columns = (slice(int(port) - 1, int(port)) for port in entry)
        residues, constant = self.residues[:, rows, columns], self.constant[rows, columns]
        return invariant_zeros(realise(self.poles, residues, constant, _NEGLIGIBLE))


def check_stable(poles: Array, subject: str) -> None:
    """Refuse poles, in rad/s, of which one is not in the left half plane."""
    if (poles.real >= 0).any():
        worst = poles[poles.real.argmax()]
        where = format_quantity(abs(worst.imag) / (2 * np.pi), "Hz")
        cause = f"{subject} is not stable: its pole at {where} has the real part {worst.real:+.3g} rad/s"
        raise InputError(cause, "Give every pole a negative real part.")


def _check_terms(poles: Array, residues: Array, constant: Array) -> None:
    square = constant.ndim == 2 and constant.shape[0] == constant.shape[1] > 0
    if not square or poles.ndim != 1 or residues.shape != (len(poles), *constant.shape):
        raise InputError(
            f"the model's terms have the shapes {poles.shape}, {residues.shape} and {constant.shape}",
            "Give one square matrix for each pole, and a constant of the same size.",
        )
    if not all(np.isfinite(values).all() for values in (poles, residues, constant)):
        raise InputError("the model holds values that are not numbers", "Fit it again.")
    check_stable(poles, "the model")
    if len(np.unique(poles)) < len(poles):
        raise InputError("a pole is listed twice", "List it once, with the sum of its residues.")


def _check_mirrored(poles: Array, residues: Array, constant: Array) -> None:
    partners = [np.argmin(abs(poles - pole.conjugate())) for pole in poles]
    sizes = abs(residues).max(axis=(1, 2), keepdims=True)
    if (
        constant.imag.any()
        or (poles.imag > 0).sum() != (poles.imag < 0).sum()
        or (abs(poles[partners] - poles.conj()) > _MIRRORED * abs(poles)).any()
        or (abs(residues[partners] - residues.conj()) > _MIRRORED * sizes).any()
    ):
        raise InputError(
            "the model's coefficients are not real",
            "List each pole with its conjugate, give them conjugate residues, and keep the constant real.",
        )
