"""A stable rational model of any N-port, in pole-residue form, and the rules that its terms must keep."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep, check_impedances
from synth.rational.passivity import Violation, find_violations
from synth.rational.realisation import StateSpace, invariant_zeros, realise

_NEGLIGIBLE = 1e-10  # A smaller part of S is the fit's rounding, and gets no state.
_MIRRORED = 1e-9  # Two values are conjugates within this share, which allows for a file's rounding.


@dataclass(frozen=True, eq=False)
class RationalModel(CheckedResult):
    """The model S(s) = constant + Σ residues[k] / (s − poles[k]) of an N-port, at s = j2πf.

    `fit` and `read_model` give one. To build one yourself, give the first five arguments.

    Parameters
    ----------
    poles : array_like
        In rad/s, in the left half plane, each listed once and with its conjugate.
    residues : array_like
        In rad/s, laid out as (pole, port, port). Conjugate poles have conjugate residues.
    constant : array_like
        The real matrix that S tends to at infinite frequency.
    z0 : float or array_like
        Each port's reference impedance in ohms. One number serves for all.
    span : tuple of float
        The lowest and the highest frequency in hertz at which the model holds.
    method : str, optional
        The method that fitted it.
    rms : float, optional
        The rms of the complex difference from the data, without weights.
    checks : tuple, optional
        The fit's errors, each beside its limit.
    notes : tuple of str, optional
        What the user should know about the data and the fit.
    unattainable : tuple of float, optional
        The frequencies in hertz of outliers: points that the model misses, while it fits all the others.
    sweep : Sweep, optional
        The data that it was fitted to.
    assumed : tuple of pairs of int, optional
        The S-parameters that were not measured, such as (1, 2) and (2, 2) for one-path data.

    Attributes
    ----------
    order, ports : int
        The numbers of poles and of ports.
    passive : bool
        Whether no singular value of S is over one, at any frequency.
    violations : tuple
        Each band that is not passive: its edges `low` and `high`, and the `frequency` of its peak, all in
        hertz, and the largest singular value `gain` there.
    passed : bool
        Whether every check holds.

    Raises
    ------
    InputError
        If the shapes do not agree, a pole is not stable, or the coefficients are not real.

    Examples
    --------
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
    assumed: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        poles, residues = frozen(self.poles, complex), frozen(self.residues, complex)
        constant, z0 = np.asarray(self.constant, complex), np.asarray(self.z0, float)
        _check_terms(poles, residues, constant)
        _check_mirrored(poles, residues, constant)
        check_impedances(z0, len(constant))
        if np.shape(self.span) != (2,) or not 0 <= self.span[0] < self.span[1] < np.inf:
            advice = "Give the lowest and the highest frequency, in hertz."
            raise refusal(
                "bad-span", "the frequency span is not two rising, finite frequencies of 0 Hz or more", advice
            )
        object.__setattr__(self, "poles", poles)
        object.__setattr__(self, "residues", residues)
        object.__setattr__(self, "constant", frozen(constant.real))
        object.__setattr__(self, "z0", frozen(np.broadcast_to(z0, len(constant))))
        object.__setattr__(self, "span", (float(self.span[0]), float(self.span[1])))
        object.__setattr__(self, "assumed", tuple(map(self._entry, self.assumed)))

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
        """The S-parameters, as (frequency, port, port).

        Parameters
        ----------
        frequency : array_like
            In hertz.
        """
        s = 2j * np.pi * np.asarray(frequency, float).reshape(-1, 1)
        return np.tensordot(1 / (s - self.poles), self.residues, 1) + self.constant

    def state_space(self, *, tolerance: float = _NEGLIGIBLE) -> StateSpace:
        """A real, minimal (A, B, C, D), with S(s) = D + C (sI − A)⁻¹ B and s in rad/s.

        Each pole has as many states as its residue has rank.

        Parameters
        ----------
        tolerance : float, default 1e-10
            A singular value of a residue is left out if it adds less than this to S at every frequency.
        """
        return realise(self.poles, self.residues, self.constant, tolerance)

    def zeros(self, entry: tuple[int, int] | None = None) -> Array:
        """The finite zeros, in rad/s.

        Parameters
        ----------
        entry : tuple of int, optional
            The ports of one S-parameter, such as (2, 1) for S21. By default the zeros are those of det S.
        """
        if entry is None:
            return invariant_zeros(self.state_space())
        rows, columns = (slice(port - 1, port) for port in self._entry(entry))
        residues, constant = self.residues[:, rows, columns], self.constant[rows, columns]
        return invariant_zeros(realise(self.poles, residues, constant, _NEGLIGIBLE))

    def _entry(self, entry: tuple[int, int]) -> tuple[int, int]:
        if np.shape(np.array(entry, object)) != (2,) or not all(
            port in range(1, self.ports + 1) for port in entry
        ):
            cause, advice = "S has no entry {entry}", "Give two ports from 1 to {ports}, as (1, 1)."
            raise refusal("no-such-entry", cause, advice, entry=str(entry), ports=self.ports)
        return int(entry[0]), int(entry[1])


def with_record(model: RationalModel, **record: Any) -> RationalModel:
    """The same terms with another record of their fit. A test of passivity that was made is kept."""
    copy = replace(model, **record)
    if "violations" in vars(model):
        vars(copy)["violations"] = model.violations
    return copy


def check_stable(poles: Array, subject: str) -> None:
    """Refuse poles, in rad/s, of which one is not in the left half plane."""
    if (poles.real >= 0).any():
        worst = poles[poles.real.argmax()]
        raise refusal(
            "unstable-pole",
            "{subject} is not stable: its pole at {frequency:Hz} has the real part {real_part:+.3g} rad/s",
            "Give every pole a negative real part.",
            subject=subject,
            frequency=abs(worst.imag) / (2 * np.pi),
            real_part=worst.real,
        )


def _check_terms(poles: Array, residues: Array, constant: Array) -> None:
    square = constant.ndim == 2 and constant.shape[0] == constant.shape[1] > 0
    if not square or poles.ndim != 1 or residues.shape != (len(poles), *constant.shape):
        raise refusal(
            "wrong-shape",
            "the model's terms have the shapes {poles}, {residues} and {constant}",
            "Give one square matrix for each pole, and a constant of the same size.",
            poles=str(poles.shape),
            residues=str(residues.shape),
            constant=str(constant.shape),
        )
    if not all(np.isfinite(values).all() for values in (poles, residues, constant)):
        raise refusal("not-finite", "the model holds values that are not numbers", "Fit it again.")
    check_stable(poles, "the model")
    if len(np.unique(poles)) < len(poles):
        raise refusal(
            "repeated-pole", "a pole is listed twice", "List it once, with the sum of its residues."
        )


def _check_mirrored(poles: Array, residues: Array, constant: Array) -> None:
    partners = [np.argmin(abs(poles - pole.conjugate())) for pole in poles]
    sizes = abs(residues).max(axis=(1, 2), keepdims=True)
    if (
        constant.imag.any()
        or (poles.imag > 0).sum() != (poles.imag < 0).sum()
        or (abs(poles[partners] - poles.conj()) > _MIRRORED * abs(poles)).any()
        or (abs(residues[partners] - residues.conj()) > _MIRRORED * sizes).any()
    ):
        raise refusal(
            "model-not-real",
            "the model's coefficients are not real",
            "List each pole with its conjugate, give them conjugate residues, and keep the constant real.",
        )
