"""A ladder's values, moved on the real circuit: for the largest margin, or to make up for rounding.

The unknowns are the logarithms of the values. In a narrow band some combinations of them matter thousands of
times more than others, so the optimiser works in units of their effect on S in the passbands.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.signal import argrelmax, argrelmin

from synth.darlington.cascade.response import impedance
from synth.darlington.cascade.sections import parts, with_quantities
from synth.darlington.waves import Step, Waves
from synth.data.arrays import Array
from synth.ladders.margins import MaskChecker
from synth.ladders.programme import FAR, TINY, loss_ratio
from synth.ladders.result import Branches

Groups = Sequence[Sequence[int]]  # The parts that may change, by their places. Those of a group move as one.

_REACH = np.log(8.0)  # No value moves by a larger factor, so that no part fades away.
_ITERATIONS = 40  # Ten are usual.
_TOLERANCE = 1e-4  # Of the margin's natural logarithm.
_STEP = 1e-6  # Of a finite difference, in units of the effect on S.
_PROBE = 1e-9  # The same in ln v, before those units are known.
_LEAST_SHARE = 0.02  # Of the margin, that either kind of band keeps against what lies between the samples.
_CORRECTIONS = 3  # Gauss-Newton steps after each rounding.
_STIFFNESS = 0.05  # A change in ln v counts there as this much error in S, so that no value strays far.


def optimised(branches: Branches, groups: Groups, checker: MaskChecker, share: float = 0.5) -> Branches:
    """The nearby ladder with the largest margin, of which the passbands get a `share`.

    A second round adds the extrema that the first one has left between the checker's frequencies.
    """
    circuit = _Circuit(branches, groups, checker)
    x = _maximin(circuit, np.zeros(len(groups)), checker.frequency, share)
    frequency, s21 = checker.zoomed(circuit.at(x))
    turns = frequency[np.r_[argrelmin(abs(s21))[0], argrelmax(abs(s21))[0]]]
    return circuit.at(_maximin(circuit, x, np.union1d(checker.frequency, turns), share))


def weights(passes: Array, share: float) -> Array:
    """The share of the margin that each band is to have, given whether it is a passband."""
    return np.clip(np.where(passes, share, 1 - share), _LEAST_SHARE, 1 - _LEAST_SHARE)


def rounded_in_turn(
    branches: Branches, groups: Groups, checker: MaskChecker, nearest: Callable[[int, float], float]
) -> None:
    """Ask for each group in turn for the `nearest` value that is allowed at its place.

    The group that matters least goes first, and the rest move so as to restore S in the passbands.
    """
    circuit, x = _Circuit(branches, groups, checker), np.zeros(len(groups))
    target, slopes = circuit.linearised(x)
    free, error = np.argsort(np.linalg.norm(slopes, axis=0)).tolist(), np.zeros(len(target))
    while free:
        group = free.pop(0)
        value = circuit.values[groups[group][0]]
        change = np.log(nearest(groups[group][0], value * np.exp(x[group])) / value) - x[group]
        x[group] += change
        error = error + slopes[:, group] * change  # Foreseen, since the circuit may now be far out of tune.
        for _ in range(_CORRECTIONS if free else 0):
            normal = slopes[:, free].T @ slopes[:, free] + _STIFFNESS**2 * np.eye(len(free))
            step = np.linalg.solve(normal, slopes[:, free].T @ error + _STIFFNESS**2 * x[free])
            x[free] = np.clip(x[free] - step, -_REACH, _REACH)
            now, slopes = circuit.linearised(x)
            error = now - target


class _Circuit:
    """A ladder as a function of x, the logarithm of the factor on each group's values."""

    def __init__(self, branches: Branches, groups: Groups, checker: MaskChecker) -> None:
        self.branches, self.parts, self.checker = branches, parts(branches), checker
        self.values = np.array([part.value for part in self.parts])
        self.members = np.array([np.isin(np.arange(len(self.parts)), group) for group in groups], float)
        f = checker.frequency
        self.passing = f[np.any([(f >= band.low) & (f <= band.high) for band in checker.mask.passes], axis=0)]

    def at(self, x: Array) -> Branches:
        """The ladder at one x."""
        return self._with((self.values * np.exp(x @ self.members)).tolist())

    def scattering(self, x: Array, frequency: Array) -> Array:
        """S11, S21 and S22 for each row of x, as (entry, row, frequency). All rows are walked at once."""
        s = np.broadcast_to(2j * np.pi * frequency, (len(x), len(frequency)))
        source, load = self.checker.z0
        steps = []
        with np.errstate(all="ignore"):
            for branch in self._with((self.values * np.exp(x @ self.members)).T[:, :, None]):
                top, bottom = impedance(branch.element, s)
                size = top / bottom / source if branch.arm == "series" else bottom / top * source
                steps.append(Step(branch.arm, size))
            return np.nan_to_num(Waves(steps, load / source, np.arange(3)).s)

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """S in the passbands as a real vector whose length is its rms, and the derivatives of that by x."""
        s = self.scattering(np.vstack([x, x + _PROBE * np.eye(len(x))]), self.passing)
        rows = np.hstack([*s.real, *s.imag]) / np.sqrt(len(self.passing))
        return rows[0], (rows[1:] - rows[0]).T / _PROBE

    def _with(self, values: Any) -> Branches:
        changed = (replace(part, value=value) for part, value in zip(self.parts, values, strict=True))
        return tuple(with_quantities(self.branches, changed))


def _maximin(circuit: _Circuit, start: Array, frequency: Array, share: float) -> Array:
    """The x with the largest t, where K keeps each ceiling by e^(share·t), and each floor by the rest."""
    bands = circuit.checker.mask.bands
    band, sample = np.nonzero([(frequency >= each.low) & (frequency <= each.high) for each in bands])
    passes = circuit.checker.passes[band]
    log_bound, shares = np.log(loss_ratio([each.loss_db for each in bands]))[band], weights(passes, share)
    _, gains, axes = np.linalg.svd(circuit.linearised(start)[1], full_matrices=False)
    units = axes / np.hypot(gains, 1)[:, None]
    best = (-np.inf, start)

    def margins(y: Array) -> Array:
        power = np.maximum(abs(circuit.scattering(start + y @ units, frequency)[1]) ** 2, 1 / FAR**3)
        log_k = np.log(np.maximum(1 / power - 1, TINY))[:, sample]
        return np.where(passes, log_bound - log_k, log_k - log_bound)

    def room(y: Array, t: float) -> Array:
        """A ceiling is put on √K, which unlike ln K is smooth at a reflection zero."""
        nonlocal best
        found, x = margins(y), start + y[0] @ units
        if (least := (found[0] / shares).min()) > best[0] and abs(x).max() <= _REACH + _TOLERANCE:
            best = least, x
        half = (found - shares * t) / 2
        return np.where(passes, -np.expm1(-np.maximum(half, -np.log(FAR))), half)

    @lru_cache(1)
    def constraints(*unknowns: float) -> tuple[Array, Array]:
        y, t, size = np.array(unknowns[:-1]), unknowns[-1], len(unknowns) - 1
        rows, x = room(np.vstack([y, y + _STEP * np.eye(size)]), t), start + y @ units
        by_t = -shares / 2 * np.where(passes, 1 - rows[0], 1)
        limits = np.c_[np.r_[-units.T, units.T], np.zeros(2 * size)]
        return np.r_[rows[0], _REACH - x, _REACH + x], np.r_[
            np.c_[(rows[1:] - rows[0]).T / _STEP, by_t], limits
        ]

    origin = np.zeros((1, len(start)))
    minimize(
        lambda unknowns: -unknowns[-1],
        np.r_[origin[0], (margins(origin)[0] / shares).min()],
        jac=lambda _: np.r_[origin[0], -1.0],
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda u: constraints(*u)[0],
            "jac": lambda u: constraints(*u)[1],
        },
        options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
    )
    return best[1]
