"""The passive model that is nearest to the data, for fixed poles.

With the least-squares problem whitened by QR, the extra error is the length of the change in the
coefficients. Passivity asks that Re(uᴴ S v) ≤ 1 for all unit vectors u and v at all frequencies, which is
convex. So each peak of a singular value above one adds that cut, and the shortest change is found again.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from synth.data.arrays import Array, rms
from synth.rational.passivity import around_poles, largest_gain, peaks
from synth.rational.vector_fitting import PoleFit, VectorFitter

_ROUNDS = 150
_IN_BAND = 50  # Points of the scan across the samples, beside those around the poles.
_ZOOMS = 3  # Enough to place a cut; the exact test has the last word.
_IDLE_ROUNDS = 5  # A cut that has not been active for so long is dropped.
_MOST_CUTS = 200  # New in one round, the worst first.
_EVERYWHERE = np.r_[0, np.geomspace(1e-4, 1e4, 161), 1e9]  # Over the highest frequency; the last is infinity.


class Enforcer:
    """The least-squares problem of a fitter at fixed poles, and the cuts that have been added to it."""

    def __init__(self, fitter: VectorFitter, poles: Array) -> None:
        self._fitter, self._poles = fitter, fitter.arrange(poles)
        self._ports = round(fitter.data.shape[1] ** 0.5)
        self._values = VectorFitter(fitter.s, fitter.data, real=True)  # Its basis has no derivatives.
        basis = fitter.basis(self._poles)
        inverses, free = [], []
        for part in fitter.parts():
            span, triangle = part.factorise(basis)
            inverses.append(solve_triangular(triangle, np.eye(len(triangle))))
            free.append(inverses[-1] @ (span.T @ part.targets(basis)))
        self._inverses, self._free = np.array(inverses), np.hstack(free)
        self._coefficients = self._free
        self._cuts = _Cuts(np.zeros((0, self._free.size)), np.zeros(0), np.zeros(0, int))
        band = np.linspace(fitter.s.imag.min(), fitter.s.imag.max(), _IN_BAND)
        self._scan = np.unique(np.r_[_EVERYWHERE, band, around_poles(self._poles)])

    def enforce(self, margin: float, *, most_change: float = np.inf) -> PoleFit:
        """A model in which a scan finds no gain over one.

        Cuts at 1 − `margin` are added until no gain is over 1 + `margin`, or until they have added
        `most_change` to the rms error in quadrature. What gain is left is removed by scaling the model.
        """
        for _ in range(_ROUNDS):
            places, heights = self._peaks(1 - margin / 2)
            if not (heights > 1 + margin).any():
                break
            self._cut(places, 1 - margin)
            change = self._cuts.shortest().reshape(self._free.shape[::-1])
            self._coefficients = self._free + (self._inverses @ change[..., None])[..., 0].T
            if np.linalg.norm(change) > most_change * np.sqrt(self._fitter.data.size):
                break
        return self._scaled(self._peaks(1 - margin / 2)[1].max(initial=1) * (1 + margin / 2))

    def _scaled(self, gain: float) -> PoleFit:
        """The present model, divided by `gain`."""
        fitter, coefficients = self._fitter, self._coefficients / gain
        error = rms(fitter.weighted(fitter.basis(self._poles) @ coefficients - fitter.data))
        return fitter.assemble(self._poles, coefficients, error)

    def watch(self, frequency: Array) -> None:
        """Add frequencies to the scan."""
        self._scan = np.union1d(self._scan, frequency)

    def _peaks(self, above: float) -> tuple[Array, Array]:
        return peaks(self._gain, self._scan, self._gain(self._scan), self._poles, above=above, zooms=_ZOOMS)

    def _matrices(self, frequency: Array) -> Array:
        basis = self._values.basis(self._poles, 1j * frequency)
        return (basis @ self._coefficients).reshape(-1, self._ports, self._ports)

    def _gain(self, frequency: Array) -> Array:
        return largest_gain(self._matrices(frequency))

    def _cut(self, frequency: Array, level: float) -> None:
        """Add a cut for each singular value above `level` at these frequencies."""
        left, gains, right = np.linalg.svd(self._matrices(frequency))
        worst = np.argsort(-gains, axis=None)[: min((gains > level).sum(), _MOST_CUTS)]
        at, which = np.unravel_index(worst, gains.shape)
        directions = (left[at, :, which, None] * right[at, which, None, :]).conj().reshape(len(at), -1)
        basis = self._values.basis(self._poles, 1j * frequency[at])
        whitened = (basis @ self._inverses).transpose(1, 0, 2)
        rows = (directions[..., None] * whitened).real.reshape(len(at), -1)
        self._cuts.add(rows, level - (directions * (basis @ self._free)).real.sum(axis=1))


@dataclass
class _Cuts:
    """The conditions rows @ x ≤ bounds, and for how many rounds each has been `idle`."""

    rows: Array
    bounds: Array
    idle: Array

    def add(self, rows: Array, bounds: Array) -> None:
        kept, lengths = self.idle < _IDLE_ROUNDS, np.linalg.norm(rows, axis=1)
        self.rows = np.vstack([self.rows[kept], rows / lengths[:, None]])
        self.bounds = np.r_[self.bounds[kept], bounds / lengths]
        self.idle = np.r_[self.idle[kept], np.zeros(len(rows), int)]

    def shortest(self) -> Array:
        """The shortest x that meets them all, by Lawson and Hanson's dual in non-negative least squares."""
        scale = abs(self.bounds).max() or 1.0
        dual = -np.column_stack([self.rows, self.bounds / scale]).T
        matrix, target = dual, np.eye(1, len(dual), len(dual) - 1)[0]
        if len(dual) > 2 * len(self.bounds):
            triangle = np.asarray(np.linalg.qr(np.column_stack([dual, target]), mode="r"))
            matrix, target = triangle[:, :-1], triangle[:, -1]
        multipliers = nnls(matrix, target, maxiter=30 * len(self.bounds))[0]
        self.idle = np.where(multipliers > 0, 0, self.idle + 1)
        reached = dual @ multipliers
        return scale * reached[:-1] / max(1 - reached[-1], np.finfo(float).eps)
