"""A Schur function, which is the S of a stable, passive network, and its Riccati equation.

The equation needs ‖S(∞)‖ < 1. A filter seldom has that, so a change of variable first takes a frequency
with some loss to infinity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, schur

from synth.darlington.sources import LOSSLESS, Source, gain_refusal, model_checks, model_notes, passive_model
from synth.darlington.systems import System, adjoint, frequency_scaled, inverted, shifted, values
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.progress import Progress
from synth.rational.model import check_stable

MAX_STATES = 600  # It bounds the time, which grows as the cube of the number of states.

_ROUNDING = 1e-9  # A gain over one, or an asymmetry, that rounding explains.
_GOOD_ENOUGH = 0.01  # Infinity and DC keep S real, so either serves if it has this share of the most loss.
# Rounding of size ε splits an eigenvalue of multiplicity k by the k-th root of ε, but changes the
# coefficients of the cluster's polynomial only by ε. So a cluster is one eigenvalue if those are below this.
_ONE_CLUSTER = 1e-10
_ON_AXIS = 1e-7  # An eigenvalue this near the axis, relative to its distance from the poles, is on it.


def schur_function(source: Source | Sequence[ArrayLike], progress: Progress) -> "SchurFunction":
    """The system behind any source. It is refused if it is unstable or too large."""
    if isinstance(source, Sequence):
        system = _from_matrices(source)
        function = SchurFunction(system, np.full(len(system.d), 50.0))
    else:
        model = passive_model(source, progress)
        system = System(*model.state_space())
        function = SchurFunction(system, model.z0, model.span, model_checks(model), model_notes(model))
    if len(system.a) > MAX_STATES:
        cause, advice = "S has {states} states, and the limit is {most}", "Fit it with fewer poles or ports."
        raise refusal("too-many-states", cause, advice, states=len(system.a), most=MAX_STATES)
    check_stable(function.poles, "S")
    return function


def _from_matrices(given: Sequence[Any]) -> System:
    try:
        a, _, _, d = matrices = [np.atleast_2d(np.asarray(matrix, complex)) for matrix in given]
    except (TypeError, ValueError):
        advice = "Pass a sweep, a coupling matrix, a rational model, or (A, B, C, D)."
        raise refusal("bad-state-space", "the source is not four matrices of numbers", advice) from None
    states, ports, shapes = len(a), len(d), [matrix.shape for matrix in matrices]
    if not ports or shapes != [(states, states), (states, ports), (ports, states), (ports, ports)]:
        cause, advice = "A, B, C and D have the shapes {shapes}", "Give n × n, n × p, p × n and p × p."
        raise refusal("bad-state-space", cause, advice, shapes=list(map(str, shapes)))
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise refusal("bad-state-space", "the matrices hold values that are not numbers", "Give finite ones.")
    real = not any(matrix.imag.any() for matrix in matrices)
    return System(*(matrix.real if real else matrix for matrix in matrices))


@dataclass(frozen=True)
class ChangeOfVariable:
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
    notes: tuple[Finding, ...] = ()

    @cached_property
    def poles(self) -> Array:
        """The poles, in rad/s."""
        return np.linalg.eigvals(self.system.a)

    @cached_property
    def angular(self) -> float:
        """The unit of frequency in `normalised` and `grid`."""
        return float(np.median(abs(self.poles))) if len(self.poles) else 1.0

    @cached_property
    def normalised(self) -> System:
        """The system with its poles near one, and its inputs and outputs scaled alike."""
        return frequency_scaled(self.system, 1 / self.angular)

    @cached_property
    def grid(self) -> Array:
        """Frequencies of both signs: DC first, then around each pole, then over six decades."""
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

    def contractive_variable(self) -> ChangeOfVariable | None:
        """A variable in which S is strictly contractive at infinity, or None if it is so nowhere."""
        margins = 1 - self.gains[:, 0]
        if margins.min() < -_ROUNDING:
            self.refuse_gain(self.grid)
        if margins.max() <= _ROUNDING:
            return None
        for point, margin in zip((None, 0.0), margins, strict=False):
            if margin >= _GOOD_ENOUGH * margins.max():
                return ChangeOfVariable(point)
        return ChangeOfVariable(float(self.grid[np.argmax(margins[1:])]))

    def refuse_gain(self, suspects: Array) -> None:
        """Refuse S if it has gain near the grid, or near some `suspects` among normalised frequencies."""

        def gain(x: ArrayLike) -> Array:
            return np.linalg.norm(values(self.normalised, 1j * np.asarray(x)), 2, axis=(1, 2))

        marks = np.unique(np.r_[suspects, self.grid])
        marks = np.sort(np.r_[marks, (marks[1:] + marks[:-1]) / 2])
        top = int(np.argmax(gain(marks)))
        bounds = marks[max(top - 1, 0)], marks[min(top + 1, len(marks) - 1)]
        from scipy.optimize import minimize_scalar

        peak = minimize_scalar(lambda x: -gain(x)[0], bounds=bounds, options={"xatol": 1e-9})
        largest, where = max(
            (-peak.fun, peak.x), (gain(marks[top])[0], marks[top]), (self.gains[0, 0], np.inf)
        )
        where = np.round(where if np.iscomplexobj(self.system.a) else abs(where), 6)
        if largest > 1 + _ROUNDING:
            raise gain_refusal(largest, where * self.angular / (2 * np.pi))


class Eigenvalue(NamedTuple):
    """A distinct eigenvalue of the Hamiltonian, and its `side` of the axis: 1, −1, or 0 for on it."""

    value: complex
    multiplicity: int
    side: int


@dataclass(frozen=True, eq=False)
class Riccati:
    """P γ P + α P + P αᴴ + β = 0, whose Hamiltonian [−αᴴ, −γ; β, α] has the zeros of I − S S*."""

    hamiltonian: Array
    eigenvalues: tuple[Eigenvalue, ...]

    @classmethod
    def of(cls, system: System) -> "Riccati":
        """The equation of a minimal realisation."""
        a, b, c, d = system
        output_defect, input_defect = np.eye(len(d)) - d @ adjoint(d), np.eye(len(d)) - adjoint(d) @ d
        alpha = a + b @ adjoint(d) @ np.linalg.solve(output_defect, c)
        beta = b @ np.linalg.solve(input_defect, adjoint(b))
        gamma = adjoint(c) @ np.linalg.solve(output_defect, c)
        hamiltonian = np.block([[-adjoint(alpha), -gamma], [beta, alpha]])
        return cls(hamiltonian, _distinct(np.linalg.eigvals(hamiltonian), np.linalg.eigvals(a)))

    def on_side(self, side: int) -> list[Eigenvalue]:
        """The eigenvalues on one side of the axis, or on it."""
        return [eigenvalue for eigenvalue in self.eigenvalues if eigenvalue.side == side]

    @property
    def solvable(self) -> bool:
        """Whether the eigenvalues on the axis have even multiplicity, and the others mirror each other."""
        right, left = (sum(x.multiplicity for x in self.on_side(side)) for side in (1, -1))
        return right == left and not any(x.multiplicity % 2 for x in self.on_side(0))

    def extreme_solutions(self) -> tuple[Array, Array]:
        """The minimal solution, and the inverse of the maximal one.

        Each comes from the invariant subspace of a half plane, with half of each Jordan chain on the axis.
        """
        halves = self._half_chains()
        (x1, x2), (y1, y2) = (np.split(np.hstack([self._subspace(side), halves]), 2) for side in (1, -1))
        return np.linalg.solve(x1.T, x2.T).T, np.linalg.solve(y2.T, y1.T).T

    def _subspace(self, side: int) -> Array:
        count = sum(eigenvalue.multiplicity for eigenvalue in self.on_side(side))

        def wanted(x: complex) -> bool:
            return min(self.eigenvalues, key=lambda eigenvalue: abs(eigenvalue.value - x)).side == side

        return schur(self.hamiltonian, output="complex", sort=wanted)[1][:, :count]

    def _half_chains(self) -> Array:
        """Take an eigenvector, remove it and its symplectic partner, which ends the chain, and repeat."""
        size = len(self.hamiltonian) // 2
        found = np.zeros((2 * size, 0), complex)
        for value, multiplicity, _ in self.on_side(0):
            for _ in range(multiplicity // 2):
                rest = null_space(adjoint(np.hstack([found, np.vstack([found[size:], -found[:size]])])))
                reduced = adjoint(rest) @ self.hamiltonian @ rest - 1j * value.imag * np.eye(rest.shape[1])
                found = np.column_stack([found, rest @ np.linalg.svd(reduced)[2][-1].conj()])
        return found


def _distinct(eigenvalues: Array, poles: Array) -> tuple[Eigenvalue, ...]:
    """The largest clusters that are one eigenvalue, on the scale of their distance from the poles."""
    if not len(eigenvalues):
        return ()
    distances = abs(eigenvalues[:, None] - eigenvalues)[np.triu_indices(len(eigenvalues), 1)]
    from scipy.cluster.hierarchy import linkage, to_tree

    found, waiting = [], [to_tree(linkage(distances))]
    while waiting:
        node = waiting.pop()
        members = eigenvalues[node.pre_order()]
        centre = complex(members.mean())
        scale = abs(complex(abs(centre.real), centre.imag) - poles).min()
        offsets = (members - centre) / scale
        if abs(offsets).max() < 0.5 and abs(np.poly(offsets)[1:]).max() <= _ONE_CLUSTER:
            side = int(np.sign(centre.real)) if abs(centre.real) > _ON_AXIS * scale else 0
            found.append(Eigenvalue(centre, len(members), side))
        else:
            waiting += [node.left, node.right]
    return tuple(found)
