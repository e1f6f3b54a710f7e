"""`complete`: the lossless 2p-port that has a passive p-port S as its first block.

With d21 = (I − D Dᴴ)^½ and d12 = (I − Dᴴ D)^½, the added ports come from the minimal solution P of

    P γ P + α P + P αᴴ + β = 0,    α = A + B Dᴴ d21⁻² C,    β = B d12⁻² Bᴴ,    γ = Cᴴ d21⁻² C.

The work is done in the realisation in which the minimal solution is diag σ and the maximal one diag 1/σ.
There every formula is a scaling, and none inverts a solution. The method is that of "SAW filters and
Darlington synthesis", by Olivi, Baratchart, Gombani and Enqvist, and as there, S is the last block until the
end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, polar

from synth.darlington.completion.schur_function import Riccati, SchurFunction, schur_function
from synth.darlington.sources import Source
from synth.darlington.systems import (
    PotapovFactor,
    System,
    adjoint,
    balancing,
    frequency_scaled,
    hankel_balancing,
    lossless,
    potapov_factors,
    projected,
    symmetric_reduction,
    values,
)
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_choice
from synth.data.progress import Progress, silent
from synth.data.result import CheckedResult

FORMS = ("minimal", "symmetric", "same-degree")

_NO_STATE = 1e-7  # Gramians are good to rounding, so Hankel singular values only to its square root.
_REAL_POINT = 0.5**0.3  # Any positive s that is not a zero serves, and no simple example has this one.
_LOSSES = (0.0, 1e-8, 1e-7, 1e-6)  # Tried in turn: each takes the zeros of I − S S* further off the axis.
_LIMIT = 1e-5  # Of each check. It leaves room for the dropped states and the added loss.


@dataclass(frozen=True, eq=False)
class Completion(CheckedResult):
    """A lossless network that has a given S at its first ports when its other ports are matched.

    Attributes
    ----------
    form : str
        "minimal", "symmetric" or "same-degree"; see `complete`.
    system : tuple of ndarray
        Its (A, B, C, D) with s in rad/s, balanced so that A + Aᴴ + B Bᴴ = 0. It may be complex.
    degree : int
        Its McMillan degree.
    source : tuple of ndarray
        The (A, B, C, D) of S.
    source_degree : int
        The McMillan degree n of S.
    axis_zeros : int
        n₀, the number of pairs of zeros of I − S S* on the frequency axis.
    odd_zeros : int
        κ, the number of its distinct zeros in the right half plane that have odd multiplicity.
    minimal_solution, maximal_solution : ndarray
        The extreme solutions of the Riccati equation, on the states of `source`.
    z0 : ndarray
        Each port's reference impedance, in ohms.
    span : tuple of float
        The lowest and the highest frequency of interest, in hertz.
    checks : tuple
        Each error with its limit. `passed` is true if all hold.
    notes : tuple of str
        Remarks and warnings about the completion.

    Examples
    --------
    >>> found = complete(([[-1]], [[1]], [[1]], [[0]]))  # S = 1/(s + 1)
    >>> found.response([0.1]).shape, len(found.factors())
    ((1, 2, 2), 1)
    """

    form: str
    system: System = field(repr=False)
    source: System = field(repr=False)
    source_degree: int
    axis_zeros: int
    odd_zeros: int
    minimal_solution: Array = field(repr=False)
    maximal_solution: Array = field(repr=False)
    z0: Array
    span: tuple[float, float]
    checks: tuple[Check, ...] = ()
    notes: tuple[Finding, ...] = ()

    @property
    def degree(self) -> int:
        """The McMillan degree of the lossless network."""
        return len(self.system.a)

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters of all ports.

        Parameters
        ----------
        frequency : array_like
            Frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            S, as (frequency, port, port).
        """
        return values(self.system, 2j * np.pi * np.asarray(frequency, float))

    def factors(self) -> tuple[PotapovFactor, ...]:
        """Potapov's factors of degree one: the network is B₁(s) … Bₙ(s) D, with D = `system.d`."""
        return potapov_factors(self.system)


def complete(
    source: Source | Sequence[ArrayLike], *, form: str | None = None, progress: Progress = silent
) -> Completion:
    """The lossless 2p-port that has a passive p-port S as its first block.

    A source that is lossless already gets no further port.

    Parameters
    ----------
    source : Sweep, skrf.Network, CouplingMatrix, RationalModel or tuple
        A passive, stable network of degree n. A tuple holds the matrices (A, B, C, D), with s in rad/s; they
        may be complex. A sweep or a coupling matrix is first fitted by a passive rational model.
    form : {"minimal", "symmetric", "same-degree"}, optional
        "same-degree" keeps the degree n. For a reciprocal S, "symmetric" is reciprocal and of degree
        2n − n₀, and "minimal" is that reduced by Potapov factors to n + κ; `Completion` defines n₀ and κ.
        The default is "minimal" for a reciprocal S, and otherwise "same-degree".
    progress : callable, optional
        Called as `progress(done, total)`; `total` is None if it is not known.

    Returns
    -------
    Completion
        The lossless network, its degrees and its checks.

    Raises
    ------
    InputError
        If the source has gain or is unstable, or if a reciprocal form is asked of one that is not.

    References
    ----------
    M. Olivi, with L. Baratchart, A. Gombani and P. Enqvist, "SAW filters and Darlington synthesis", INRIA,
    Sophia-Antipolis, March 2006.

    Examples
    --------
    >>> found = complete(([[-1]], [[0.5**0.5]], [[0.5**0.5]], [[0]]))  # S = 1/(2s + 2)
    >>> found.source_degree, found.odd_zeros, found.degree, found.minimal_solution.round(6).tolist()
    (1, 1, 2, [[0.267949]])
    """
    if form is not None:
        check_choice(form, FORMS, "a form of completion")
    function = schur_function(source, progress)
    form = form or ("minimal" if function.reciprocal else "same-degree")
    if form != "same-degree" and not function.reciprocal:
        cause = "S is not reciprocal, so no completion is symmetric"
        raise refusal("no-symmetric-completion", cause, "Use {cure}.", Call(form="same-degree"))
    if function.lossless:
        return _checked(_completion(function, _already_lossless(function.normalised), form), function)
    found = None
    for loss in _LOSSES:
        if solved := _solve(function.damped(loss), form):
            found = _checked(_completion(function, solved, form), function, loss)
            if all(check.passed for check in found.checks[len(function.checks) :]):
                break
    if found is None:
        raise InputError(_too_near_lossless())
    return found


class _Solved(NamedTuple):
    """A completion in normalised frequency. `right` holds the states on which P = diag `sigma`."""

    system: System
    sigma: Array
    right: Array
    axis_zeros: int = 0
    odd_zeros: int = 0


def _already_lossless(system: System) -> _Solved:
    """A lossless function, all of whose Hankel singular values are one."""
    sigma, left, right = hankel_balancing(system, 0.5)
    a, b, _, d = projected(system, left, right)
    return _Solved(lossless(a, b, polar(d)[0]), np.ones(len(sigma)), right, len(sigma))


def _solve(function: SchurFunction, form: str) -> _Solved | None:
    """The completion, or None if S is so near to lossless in one direction that rounding hides its zeros."""
    if not (variable := function.contractive_variable()):
        return None
    _, left, outer = hankel_balancing(function.normalised, _NO_STATE)
    system = variable.forward(projected(function.normalised, left, outer))
    equation = Riccati.of(system)
    on_axis, zeros = equation.on_side(0), equation.on_side(1)
    if not equation.solvable:
        function.refuse_gain(variable.angular([zero.value.imag for zero in on_axis]))
        return None
    sigma, left, inner = balancing(*equation.extreme_solutions(), 0.0)
    system, axis_zeros = projected(system, left, inner), sum(zero.multiplicity for zero in on_axis) // 2
    whole = _same_degree(system, sigma) if form == "same-degree" else _symmetric(system, sigma, axis_zeros)
    for zero in zeros if form == "minimal" else ():
        for _ in range(zero.multiplicity // 2):
            whole = symmetric_reduction(whole, zero.value, len(system.d)) or whole
    whole = _real_if_possible(variable.back(whole)) if variable.point else variable.back(whole)
    odd_zeros = sum(zero.multiplicity % 2 for zero in zeros)
    return _Solved(_source_first(whole), sigma, outer @ inner, axis_zeros, odd_zeros)


def _same_degree(system: System, sigma: Array) -> System:
    """G = (A, [b, B], [c; C], [−Dᴴ, d12; d21, D]), on states that make P = I."""
    a, b, _, d = system
    size, d21, d12 = np.sqrt(sigma), _defect(d), _defect(adjoint(d))
    inputs = np.hstack([_added_inputs(system, sigma), b]) / size[:, None]
    return lossless(a * size / size[:, None], inputs, np.block([[-adjoint(d), d12], [d21, d]]))


def _symmetric(system: System, sigma: Array, on_axis: int) -> System:
    """Σ = G diag(Q, I), where Q = S21⁻¹ S12ᵀ = (α + P γ, (P_max − P) Cᴴ d21⁻¹, −d21⁻¹ C, I).

    The first `on_axis` states have σ = 1, so that Q does not need them.
    """
    plain, ports = _same_degree(system, sigma), len(system.d)
    outputs = np.linalg.solve(_defect(system.d), system.c)
    zeros = (system.a - _added_inputs(system, sigma) @ outputs)[on_axis:, on_axis:]
    gap = np.sqrt((1 / sigma - sigma)[on_axis:].clip(np.finfo(float).eps))
    inputs = adjoint(outputs[:, on_axis:] * gap)
    q = lossless(zeros * gap / gap[:, None], inputs, np.eye(ports), trust_lower=True)
    a = block_diag(plain.a, q.a)
    a[: len(sigma), len(sigma) :] = plain.b[:, :ports] @ q.c
    return lossless(a, np.vstack([plain.b, np.hstack([q.b, np.zeros_like(q.b)])]), plain.d)


def _added_inputs(system: System, sigma: Array) -> Array:
    """b = −(P Cᴴ + B Dᴴ) d21⁻¹."""
    _, b, c, d = system
    return -(sigma[:, None] * adjoint(c) + b @ adjoint(d)) @ np.linalg.inv(_defect(d))


def _defect(d: Array) -> Array:
    """The defect operator (I − D Dᴴ)^½."""
    u, gains, _ = np.linalg.svd(d)
    return u * np.sqrt(1 - gains**2) @ adjoint(u)


def _real_if_possible(system: System) -> System:
    """Multiply the added ports by a constant unitary matrix, so that a real S gets a real completion.

    A change of variable about a frequency other than zero leaves such a matrix on each side. It shows at
    a real s, where the blocks between old and added ports are made positive definite.
    """
    ports = len(system.d) // 2
    there = values(system, _REAL_POINT)[0]
    inputs = block_diag(adjoint(polar(there[ports:, :ports])[0]), np.eye(ports))
    outputs = block_diag(adjoint(polar(there[:ports, ports:])[0]), np.eye(ports))
    return System(system.a, system.b @ inputs, outputs @ system.c, outputs @ system.d @ inputs)


def _source_first(system: System) -> System:
    order = np.roll(np.arange(len(system.d)), len(system.d) // 2)
    return System(system.a, system.b[:, order], system.c[order], system.d[np.ix_(order, order)])


def _completion(function: SchurFunction, solved: _Solved, form: str) -> Completion:
    system, right = frequency_scaled(solved.system, function.angular), solved.right
    real = not any(np.iscomplexobj(matrix) for matrix in function.system)
    least, most = (right * solved.sigma**power @ adjoint(right) for power in (1, -1))
    return Completion(
        form,
        system,
        function.system,
        len(solved.sigma),
        solved.axis_zeros,
        solved.odd_zeros,
        least.real if real else least,
        most.real if real else most,
        np.resize(function.z0, len(system.d)),
        function.span,
    )


def _checked(completion: Completion, function: SchurFunction, loss: float = 0.0) -> Completion:
    """The completion with its checks and notes. `loss` is what had to be added to S."""
    found, ports = values(completion.system, 1j * function.angular * function.grid), len(function.z0)
    errors = {
        "completion against source": found[:, :ports, :ports] - function.samples,
        "losslessness": found @ adjoint(found) - np.eye(found.shape[1]),
    }
    if completion.form != "same-degree":
        errors["symmetry"] = found - np.swapaxes(found, 1, 2)
    advice = _too_near_lossless()
    checks = [Check(name, float(abs(x).max()), _LIMIT, "largest |ΔS|", advice) for name, x in errors.items()]
    notes = list(function.notes)
    if loss:
        text = "S is almost lossless for some excitation, so the degrees are those of (1 − {loss:g}) S."
        notes.append(Finding("loss-added", text, loss=loss))
    if completion.form == "minimal" and completion.degree > completion.source_degree + completion.odd_zeros:
        text = "Some zeros are too near each other to count, so the degree is above n + κ."
        notes.append(Finding("degree-not-minimal", text))
    return replace(completion, checks=(*function.checks, *checks), notes=tuple(notes))


def _too_near_lossless() -> Finding:
    cause = "S is so nearly lossless that the zeros of I − SS* cannot be resolved in double precision"
    return Finding("too-near-lossless", cause, "Fit it with fewer poles.")
