"""From a Schur function to its completion."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, polar

from synth.darlington.completion import extension
from synth.darlington.completion.potapov import symmetric_reduction
from synth.darlington.completion.result import Completion
from synth.darlington.completion.riccati import Riccati
from synth.darlington.completion.schur_function import SchurFunction, schur_function
from synth.darlington.completion.systems import (
    System,
    adjoint,
    balancing,
    faster,
    hankel_balancing,
    lossless,
    projected,
    values,
)
from synth.darlington.sources import Source
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.limits import check_choice
from synth.data.progress import Progress, silent

FORMS = ("minimal", "symmetric", "same-degree")
_NO_STATE = 1e-7  # Gramians are good to rounding, so Hankel singular values only to its square root.
_REAL_POINT = 0.5**0.3  # Any positive s that is not a zero serves, and no simple example has this one.
_LOSSES = (0.0, 1e-8, 1e-7, 1e-6)  # Tried in turn: each takes the zeros of I − S S* further off the axis.
_LIMIT = 1e-5  # Leaves room for the states that are dropped; the error is usually below 1e-9.


class _Solved(NamedTuple):
    """A completion; σ, the states `right` on which P = diag σ; n₀ and κ."""

    system: System
    sigma: Array
    right: Array
    axis_zeros: int = 0
    odd_zeros: int = 0


def complete(
    source: Source | Sequence[ArrayLike], *, form: str | None = None, progress: Progress = silent
) -> Completion:
    """The lossless 2p-port that has a passive p-port S as its first block.

    `source` is a sweep, a coupling matrix, a rational model, or matrices (A, B, C, D), which may be complex.
    With d21 = (I − D Dᴴ)^½ and d12 = (I − Dᴴ D)^½, the added ports come from the minimal solution of

        P γ P + α P + P αᴴ + β = 0,    α = A + B Dᴴ d21⁻² C,    β = B d12⁻² Bᴴ,    γ = Cᴴ d21⁻² C.

    The `form` "same-degree" keeps the degree n of S. For a reciprocal S, "symmetric" is reciprocal and of
    degree 2n − n₀, and "minimal", the default, is that reduced by Potapov factors to n + κ. A source that
    is lossless already gets no further port.

    >>> found = complete(([[-1]], [[0.5**0.5]], [[0.5**0.5]], [[0]]))  # S = 1/(2s + 2)
    >>> found.source_degree, found.odd_zeros, found.degree, found.minimal_solution.round(6).tolist()
    (1, 1, 2, [[0.267949]])
    """
    if form is not None:
        check_choice(form, FORMS, "a form of completion")
    function = schur_function(source, progress)
    form = form or ("minimal" if function.reciprocal else "same-degree")
    if form != "same-degree" and not function.reciprocal:
        raise InputError("S is not reciprocal, so no completion is symmetric", 'Use form="same-degree".')
    if function.lossless:
        return _checked(_completion(function, _itself(function.normalised), form), function)
    found = None
    for loss in _LOSSES:
        if solved := _solve(function.damped(loss), form):
            found = _checked(_completion(function, solved, form), function, loss)
            if all(check.passed for check in found.checks[len(function.checks) :]):
                break
    if found is None:
        raise InputError(
            "S is too near to lossless for its zeros to be told apart", "Fit it with fewer poles."
        )
    return found


def _completion(function: SchurFunction, solved: _Solved, form: str) -> Completion:
    system, right = faster(solved.system, function.angular), solved.right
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


def _itself(system: System) -> _Solved:
    """A lossless function, all of whose Hankel singular values are one."""
    sigma, left, right = hankel_balancing(system, 0.5)
    a, b, _, d = projected(system, left, right)
    return _Solved(lossless(a, b, polar(d)[0]), np.ones(len(sigma)), right, len(sigma))


def _solve(function: SchurFunction, form: str) -> _Solved | None:
    """None if S is lossless in one direction, or so nearly that rounding hides where its zeros lie."""
    if not (chart := function.chart()):
        return None
    _, left, outer = hankel_balancing(function.normalised, _NO_STATE)
    system = chart.forward(projected(function.normalised, left, outer))
    equation = Riccati.of(system)
    on_axis, zeros = equation.on_side(0), equation.on_side(1)
    if not equation.solvable:
        function.refuse_gain(chart.angular([zero.value.imag for zero in on_axis]))
        return None
    sigma, left, inner = balancing(*equation.extreme_solutions(), 0.0)
    system, axis_zeros = projected(system, left, inner), sum(zero.multiplicity for zero in on_axis) // 2
    if form == "same-degree":
        whole = extension.same_degree(system, sigma)
    else:
        whole = extension.symmetric(system, sigma, axis_zeros)
    for zero in zeros if form == "minimal" else ():
        for _ in range(zero.multiplicity // 2):
            whole = symmetric_reduction(whole, zero.value, len(system.d)) or whole
    whole = _real_if_possible(chart.back(whole)) if chart.point else chart.back(whole)
    odd_zeros = sum(zero.multiplicity % 2 for zero in zeros)
    return _Solved(_source_first(whole), sigma, outer @ inner, axis_zeros, odd_zeros)


def _real_if_possible(system: System) -> System:
    """Turn the added ports by a constant unitary matrix, so that a real S gets a real completion.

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


def _checked(completion: Completion, function: SchurFunction, loss: float = 0.0) -> Completion:
    found, ports = values(completion.system, 1j * function.angular * function.grid), len(function.z0)
    errors = {
        "completion against source": found[:, :ports, :ports] - function.samples,
        "losslessness": found @ adjoint(found) - np.eye(found.shape[1]),
    }
    if completion.form != "same-degree":
        errors["symmetry"] = found - np.swapaxes(found, 1, 2)
    advice = "S comes too near to lossless for double precision; fit it with fewer poles."
    checks = [Check(name, float(abs(x).max()), _LIMIT, "largest |ΔS|", advice) for name, x in errors.items()]
    notes = list(function.notes)
    if loss:
        notes.append(
            f"S is all but lossless in some direction, so the degrees are those of (1 − {loss:g}) S."
        )
    if completion.form == "minimal" and completion.degree > completion.source_degree + completion.odd_zeros:
        notes.append("Some zeros are too near each other to count, so the degree is above n + κ.")
    return replace(completion, checks=(*function.checks, *checks), notes=tuple(notes))
