"""A real H(z) that has an analogue two-port's transmission, at the same frequencies.

The bilinear map would bend the frequency axis. Here each pole s goes to z = exp(s / sample rate), which
keeps its frequency and its damping, and the numerator is fitted to the analogue response.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from synth.data.arrays import Array, rms
from synth.data.errors import InputError
from synth.data.limits import MAX_ORDER
from synth.data.wording import format_quantity
from synth.lattices.inputs import minimal
from synth.lattices.transfer import Transfer, joined

_RATES = (4, 8, 16, 32, 64, 128)  # Over the top of the span. The error falls with the square of the rate.
_SPARE_DELAYS = (0, 1, 2, 4, 8)  # Poles at z = 0, for what the analogue poles alone cannot follow.
_RIDGE = 0.1  # Times the goal: the weight of the energy of H, which keeps it small outside the span.
_POINTS = 400
_AROUND_POLE = np.linspace(-2, 2, 9)  # More points, in half-widths of each resonance.
_INFINITE = 1e14  # A zero beyond this changes H by a constant, to rounding.


class Analogue(NamedTuple):
    """A transmission as a function of hertz, the `span` that matters, and the relative rms error to aim for.

    `poles` are in rad/s; of each conjugate pair, only the upper one is listed.
    """

    response: Callable[[Array], Array]
    poles: Array
    span: tuple[float, float]
    goal: float

    def frequencies(self) -> Array:
        """Points of the span that show every resonance."""
        peaks = (self.poles.imag[:, None] + self.poles.real[:, None] * _AROUND_POLE).ravel() / (2 * np.pi)
        inside = peaks[(peaks > self.span[0]) & (peaks < self.span[1])]
        return np.unique(np.r_[np.linspace(*self.span, _POINTS), inside])


def map_to_z(analogue: Analogue, sample_rate: float | None) -> tuple[Transfer, float]:
    """H(z) and its sample rate: the fewest delays, and then the lowest rate, that reach the goal."""
    frequency = analogue.frequencies()
    wanted = analogue.response(frequency)
    if not wanted.any():
        raise InputError("nothing is transmitted at any frequency", "Check the ports.")
    tried = []
    for poles, rate in _candidates(analogue, sample_rate):
        angles = 2 * np.pi * frequency / rate
        weights, error = _fit_numerator(poles, angles, wanted, _RIDGE * analogue.goal)
        tried.append((error, poles, rate, weights))
        if error <= analogue.goal:
            break
    enough = max(analogue.goal, 2 * min(error for error, *_ in tried))
    _, poles, rate, weights = next(trial for trial in tried if trial[0] <= enough)
    zeros, every_pole = _zeros(poles, weights), joined(poles[poles.imag > 0], poles[poles.imag == 0].real)
    angles = 2 * np.pi * frequency / rate
    shape = Transfer(zeros, every_pole, 1, real=True).at(angles)
    fitted = _basis(poles, angles) @ weights
    top = abs(fitted).argmax()
    return minimal(zeros, every_pole, (fitted[top] / shape[top]).real), rate


def _candidates(analogue: Analogue, sample_rate: float | None) -> Iterator[tuple[Array, float]]:
    """Poles in z with their sample rate, cheapest first. Poles that would alias are left out."""
    top = analogue.span[1]
    if sample_rate is not None and sample_rate <= 2 * top:
        raise InputError(
            f"the sample rate is too low for a response that reaches {format_quantity(top, 'Hz')}",
            f"Give more than {format_quantity(2 * top, 'Hz')}, or leave it out.",
        )
    rates = [sample_rate] if sample_rate else [float(f"{factor * top:.2g}") for factor in _RATES]
    degree = len(analogue.poles) + np.count_nonzero(analogue.poles.imag)
    if degree > MAX_ORDER:
        raise InputError(
            f"the lattice would have {degree} delays, and the limit is {MAX_ORDER}", "Use a lower order."
        )
    for spare in (count for count in _SPARE_DELAYS if degree + count <= MAX_ORDER):
        for rate in rates:
            kept = analogue.poles[analogue.poles.imag < np.pi * rate]
            yield np.r_[np.exp(kept / rate), np.zeros(spare)], rate


def _fit_numerator(poles: Array, angles: Array, wanted: Array, ridge: float) -> tuple[Array, float]:
    """Real weights of the basis, and the rms error over the peak."""
    basis = _basis(poles, angles)
    rows = np.vstack([basis.real, basis.imag, ridge * np.sqrt(len(angles)) * np.eye(basis.shape[1])])
    weights = np.linalg.lstsq(rows, np.r_[wanted.real, wanted.imag, np.zeros(basis.shape[1])])[0]
    return weights, rms(basis @ weights - wanted) / abs(wanted).max()


def _all_pass(pole: complex) -> Array:
    """The orthogonal [A B; C D] with a real pole, or with a pole and its conjugate."""
    if not pole.imag:
        c = np.sqrt(1 - pole.real**2)
        return np.array([[pole.real, c], [c, -pole.real]])
    k2 = abs(pole) ** 2
    k1, c1 = -2 * pole.real / (1 + k2), abs(1 - pole**2) / (1 + k2)
    c2 = np.sqrt(1 - k2**2)
    return np.array([[-k1, -c1 * k2, c1 * c2], [c1, -k1 * k2, k1 * c2], [0, c2, k2]])


def _basis(poles: Array, angles: Array) -> Array:
    """Orthonormal functions with these poles: the states of all-pass sections in cascade, and the input."""
    z, columns = np.exp(1j * angles)[:, None, None], []
    passed = np.ones(len(angles), complex)
    for section in map(_all_pass, poles):
        resolvent = z * np.eye(len(section) - 1) - section[:-1, :-1]
        columns.append(np.linalg.solve(resolvent, section[:-1, -1]) * passed[:, None])
        passed = columns[-1] @ section[-1, :-1] + section[-1, -1] * passed
    return np.column_stack([*columns, np.ones(len(angles))])


def _zeros(poles: Array, weights: Array) -> Array:
    """The finite zeros of the weighted sum of the basis."""
    system, first = np.eye(len(weights)), 0
    for section in map(_all_pass, poles):
        rows = [*range(first, first + len(section) - 1), -1]
        system[rows], first = section @ system[rows], first + len(section) - 1
    system[-1] = weights / np.linalg.norm(weights)
    roots = eigvals(system, np.diag(np.r_[np.ones(first), 0]))
    roots = roots[abs(roots) < _INFINITE]
    return joined(roots[roots.imag > 0], roots[roots.imag == 0].real)
