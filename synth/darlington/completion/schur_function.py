"""A stable, passive system, and the change of variable that makes it strictly contractive at infinity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from synth.darlington.completion.systems import System, faster, inverted, shifted, values
from synth.darlington.sources import LOSSLESS, Source, gain_refusal, passive_model
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.rational.model import check_stable

MAX_STATES = 600  # The work grows as the cube.
_ROUNDING = 1e-9  # Of a gain over one, or of an asymmetry.
_GOOD_ENOUGH = 0.01  # Infinity or DC serves if it has this share of the largest margin: it keeps S real.


@dataclass(frozen=True)
class Chart:
    """The variable 1/(s − j `point`), which takes that point of the axis to infinity; None keeps s."""

    point: float | None

    def forward(self, system: System) -> System:
        """The system in the new variable."""
        return system if self.point is None else inverted(shifted(system, self.point))

    def back(self, system: System) -> System:
        """The system in s again."""
        return system if self.point is None else shifted(inverted(system), -self.point)

    def angular(self, positions: ArrayLike) -> Array:
        """The frequencies of positions on the new variable's axis."""
        x = np.asarray(positions, float)
        return x if self.point is None else self.point - 1 / x[x != 0]


@dataclass(frozen=True, eq=False)
class SchurFunction:
    """A stable system with s in rad/s, and the checks and notes of the fit that it came from."""

    system: System
    z0: Array
    given_span: tuple[float, float] | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def poles(self) -> Array:
        """In rad/s."""
        return np.linalg.eigvals(self.system.a)

    @cached_property
    def angular(self) -> float:
        """The unit of frequency in `normalised` and `grid`."""
        return float(np.median(abs(self.poles))) if len(self.poles) else 1.0

    @cached_property
    def normalised(self) -> System:
        """The system with its poles near one, and its inputs and outputs scaled alike."""
        return faster(self.system, 1 / self.angular)

    @cached_property
    def grid(self) -> Array:
        """Frequencies of both signs: DC first, then around each pole, then far and wide."""
        poles, wide = self.poles[:, None] / self.angular, np.geomspace(1e-3, 1e3, 25)
        return np.r_[0, (poles.imag + poles.real * [-1, 0, 1]).ravel(), wide, -wide]

    @cached_property
    def samples(self) -> Array:
        """S on the grid."""
        return values(self.normalised, 1j * self.grid)

    @property
    def span(self) -> tuple[float, float]:
        """The frequencies of interest, in hertz."""
        return self.given_span or (0.0, 3 * float(abs(self.poles).max(initial=self.angular)) / (2 * np.pi))

    @property
    def reciprocal(self) -> bool:
        """Whether S is symmetric."""
        return bool(abs(self.samples - np.swapaxes(self.samples, 1, 2)).max() <= _ROUNDING)

    @cached_property
    def gains(self) -> Array:
        """The singular values of S at infinity, then on the grid."""
        return np.linalg.svd(np.concatenate([self.system.d[None], self.samples]), compute_uv=False)

    @property
    def lossless(self) -> bool:
        """Whether S is unitary."""
        return bool(abs(self.gains - 1).max() <= LOSSLESS)

    def damped(self, loss: float) -> "SchurFunction":
        """(1 − loss) S."""
        a, b, c, d = self.system
        return replace(self, system=System(a, b, c * (1 - loss), d * (1 - loss))) if loss else self

    def chart(self) -> Chart | None:
        """A variable in which S is strictly contractive at infinity, or None if it is so nowhere."""
        margins = 1 - self.gains[:, 0]
        if margins.min() < -_ROUNDING:
            self.refuse_gain(self.grid)
        if margins.max() <= _ROUNDING:
            return None
        for point, margin in zip((None, 0.0), margins, strict=False):
            if margin >= _GOOD_ENOUGH * margins.max():
                return Chart(point)
        return Chart(float(self.grid[np.argmax(margins[1:])]))

    def refuse_gain(self, suspects: Array) -> None:
        """Refuse S if it has gain at or between the grid and some more normalised frequencies."""

        def gain(x: ArrayLike) -> Array:
            return np.linalg.norm(values(self.normalised, 1j * np.asarray(x)), 2, axis=(1, 2))

        marks = np.unique(np.r_[suspects, self.grid])
        marks = np.sort(np.r_[marks, (marks[1:] + marks[:-1]) / 2])
        top = int(np.argmax(gain(marks)))
        bounds = marks[max(top - 1, 0)], marks[min(top + 1, len(marks) - 1)]
        peak = minimize_scalar(lambda x: -gain(x)[0], bounds=bounds, options={"xatol": 1e-9})
        largest, where = max(
            (-peak.fun, peak.x), (gain(marks[top])[0], marks[top]), (self.gains[0, 0], np.inf)
        )
        where = np.round(where if np.iscomplexobj(self.system.a) else abs(where), 6)
        if largest > 1 + _ROUNDING:
            raise gain_refusal(largest, where * self.angular / (2 * np.pi))


def schur_function(source: Source | Sequence[ArrayLike], progress: Progress) -> SchurFunction:
    """The system behind any source. It is refused if it is unstable or too large."""
    if isinstance(source, Sequence):
        system = _matrices(source)
        function = SchurFunction(system, np.full(len(system.d), 50.0))
    else:
        model = passive_model(source, progress)
        function = SchurFunction(
            System(*model.state_space()), model.z0, model.span, model.checks, model.notes
        )
    if len(function.system.a) > MAX_STATES:
        cause = f"S has {len(function.system.a)} states, and the limit is {MAX_STATES}"
        raise InputError(cause, "Fit it with fewer poles or ports.")
    check_stable(function.poles, "S")
    return function


def _matrices(given: Sequence[Any]) -> System:
    cure = "Pass a sweep, a coupling matrix, a rational model, or (A, B, C, D) with a square D."
    try:
        a, b, c, d = (np.atleast_2d(np.asarray(matrix, complex)) for matrix in given)
    except (TypeError, ValueError):
        raise InputError("the source is not four matrices of numbers", cure) from None
    states, ports = len(a), len(d)
    shapes = [matrix.shape for matrix in (a, b, c, d)]
    if not ports or shapes != [(states, states), (states, ports), (ports, states), (ports, ports)]:
        raise InputError(f"A, B, C and D have the shapes {', '.join(map(str, shapes))}", cure)
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c, d)):
        raise InputError("the matrices hold values that are not numbers", cure)
    real = not any(matrix.imag.any() for matrix in (a, b, c, d))
    return System(*(matrix.real if real else matrix for matrix in (a, b, c, d)))
