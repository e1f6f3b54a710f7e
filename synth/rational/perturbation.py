"""The least change of a model's residues that removes its gain, with the poles held.

With the least-squares problem whitened by QR, the extra error is the length of the change. Passivity asks
that Re(uᴴ S v) ≤ 1 for all unit vectors u and v at all frequencies, which is convex. There are two solvers.

- Few ports: cutting planes. Each peak of a singular value above one adds that condition, a cut, and the
  shortest change is found again. This is exact, but N ports can need N² cuts at one frequency.
- Many ports: the alternating direction method of multipliers (ADMM). It clips all singular values at a
  frequency at once, and every entry of S shares one small system of equations.

Both stop after a count of steps. What gain is then left is removed by blending the model with a passive one.
Neither they nor the blend move a pinned sample at 0 Hz.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from synth.data.arrays import Array, rms
from synth.rational.passivity import ROUNDING, around_poles, clipped, largest_gain, peaks
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit, VectorFitter

FEW_PORTS = 2  # Up to here, cuts take about the time of a few plain fits.

_IN_BAND = 50  # Points of the scan for gain across the band. Those around the poles resolve the resonances.
_EVERYWHERE = np.r_[0, np.geomspace(1e-4, 1e4, 161), 1e9]  # The rest of the scan, from DC to infinity.
_NEAR_DC = np.geomspace(1e-5, 1, 16)  # More of it beside a pinned sample, as shares of the first step.
_ZOOMS = 3  # Enough to place a cut; the exact test has the last word.

_ROUNDS = 150  # Of cuts, at most.
_IDLE_ROUNDS = 5  # A cut that has not been active for so long is dropped, which keeps the problem small.
_MOST_CUTS = 200  # Only so many are added in one round, the worst first, for the same reason.

_SCANS, _STEPS = 14, 5  # ADMM takes at most so many scans, and so many steps after each.
_SPACING = 0.25  # Of its frequencies, over the distance to the nearest pole, on which scale the gain varies.
_WIDEST = 0.1  # Its widest margin, 1 dB.
_SETTLED = 1e-3  # At first, it pays as much to remove this gain as for the margin.
_STIFFENING = 2.5  # Each scan lowers that gain by this factor. A larger one ends sooner, with more error.
_RELAXATION = 1.6  # Over-relaxation, in the range that is usual for ADMM.

_SLOW = 1e-3  # The corner of a pole that is added to keep 0 Hz, over the first step. No other sample sees it.


class Perturbation:
    """The least-squares problem of some samples at fixed poles, and the change that has been made so far.

    The solvers aim at a gain of 1 − `margin`. One real pole is added to keep a pinned sample, if the error
    would be over `worth` times as large without it.
    """

    def __init__(self, samples: Samples, poles: Array, *, ridge: float, margin: float, worth: float) -> None:
        self._samples, self._margin, self._worth = samples, margin, worth
        self._fitter = fitter = samples.fitter(ridge=ridge)
        self._poles = fitter.arrange(poles)
        self._values = VectorFitter(fitter.s, fitter.data, real=True)  # Its basis has no derivatives.
        basis = fitter.basis(self._poles)
        moves = np.eye(basis.shape[1])
        if samples.pinned:  # The constant makes up for what the fractions add at 0 Hz.
            moves = np.vstack([moves[:-1, :-1], -basis[0, :-1].real])
        inverses, free = [], []
        for part in fitter.parts():
            span, triangle = part.factorise(basis)
            free.append(solve_triangular(triangle, span.T @ part.targets(basis)))
            inverses.append(moves @ np.linalg.inv(np.linalg.qr(triangle @ moves, mode="r")))
        self._inverses, self._free = np.array(inverses), np.hstack(free)
        # The whitened change, as (part, term, response).
        self._change = np.zeros((len(free), moves.shape[1], free[0].shape[1]))
        self._cuts = _Cuts(np.zeros((0, self._change.size)), np.zeros(0), np.zeros(0, int))
        self._step = samples.s[1].imag
        band = np.linspace(fitter.s.imag.min(), fitter.s.imag.max(), _IN_BAND)
        self._scan = np.unique(np.r_[_EVERYWHERE, band, around_poles(self._poles)])
        if samples.pinned:
            self._scan = np.union1d(self._scan[1:], self._step * _NEAR_DC)
        if samples.ports > FEW_PORTS:
            self._scan = self._spaced(self._scan)

    def enforce(self, most_change: float = np.inf) -> PoleFit:
        """A model in which a scan finds no gain. The solver stops once it adds `most_change` to the error."""
        longest = most_change * np.sqrt(self._fitter.data.size)
        if self._change.size:
            (self._cut if self._samples.ports <= FEW_PORTS else self._alternate)(longest)
        return self.blended()

    def scan_also(self, frequency: Array) -> None:
        """Add frequencies to the scan."""
        self._scan = np.union1d(self._scan, frequency[frequency > 0])

    def blended(self, caution: float = 1.0) -> PoleFit:
        """(1 − t) S + t A for a passive A, with t enough to remove the gain, and `caution` margins more.

        A is zero, unless that would move a pinned sample. It is then S(0) a / (s + a), for whichever does
        least harm: a real pole of the model, infinity, or a new pole far below the other samples.
        """
        samples, gains = self._samples, self._gain(self._scan)
        places, heights = peaks(
            self._gain, self._scan, gains, self._poles, above=1 - self._margin, zooms=_ZOOMS
        )
        frequency, gains = np.r_[self._scan, places], np.r_[gains, heights]
        fit = self._fitter.assemble(self._poles, self._coefficients(), 0.0)
        dc = samples.values[0, 0].real * samples.pinned
        dc_gain = min(float(largest_gain(dc.reshape(samples.ports, -1))), 1)
        over = gains > 1 + ROUNDING / 2

        def blend(corner: float) -> PoleFit:
            room = gains[over] - dc_gain / np.hypot(1, frequency[over] / corner)
            share = min(
                ((gains[over] - 1 - ROUNDING / 2) / room).max(initial=0) + caution * self._margin / 2, 1
            )
            poles, residues, constant = fit.poles, (1 - share) * fit.residues, (1 - share) * fit.polynomial
            if corner == np.inf:
                constant = constant + share * dc
            else:
                if -corner not in poles:
                    poles, residues = np.r_[-corner, poles], np.vstack([0 * dc, residues])
                residues = residues + share * corner * (poles == -corner)[:, None] * dc
            mixed = PoleFit(poles, residues, constant, 0.0)
            return replace(mixed, rms=rms(samples.residual(mixed)))

        corners = [np.inf, *-self._poles[self._poles.imag == 0].real] if samples.pinned else [np.inf]
        best = min(map(blend, corners), key=lambda mixed: mixed.rms)
        if samples.pinned and self._worth < np.inf:
            slow = blend(_SLOW * self._step)
            return slow if self._worth * slow.rms <= best.rms else best
        return best

    def _cut(self, longest: float) -> None:
        """Add a cut for each singular value that is too high at a peak, until none is over 1 + margin."""
        for _ in range(_ROUNDS):
            places, heights = self._peaks(self._excess(self._scan))
            if not (heights > 1 + self._margin).any():
                break
            left, gains, right = np.linalg.svd(self._matrices(places))
            levels = self._level(places, self._margin)
            excess = gains - levels[:, None]
            worst = np.argsort(-excess, axis=None)[: min((excess > 0).sum(), _MOST_CUTS)]
            at, which = np.unravel_index(worst, gains.shape)
            directions = (left[at, :, which, None] * right[at, which, None, :]).conj().reshape(len(at), -1)
            basis = self._basis(places[at])
            whitened = (basis @ self._inverses).transpose(1, 0, 2)[..., None]
            rows = (whitened * directions.reshape(len(at), len(self._inverses), 1, -1)).real
            self._cuts.add(
                rows.reshape(len(at), -1), levels[at] - (directions * (basis @ self._free)).real.sum(axis=1)
            )
            self._change = self._cuts.shortest().reshape(self._change.shape)
            if np.linalg.norm(self._change) > longest:
                break

    def _alternate(self, longest: float) -> None:
        """ADMM on the frequencies at which some scan has found gain.

        The margin is wider where the data holds the model loosely, as outside the band, which costs little
        error and saves many steps. The penalties rise with each scan, so that first a small change counts,
        and then the gain.
        """
        cost = self._margin * self._samples.size * np.sqrt(len(self._samples.s))  # As a length of change.
        ports, parts = self._samples.ports, len(self._inverses)
        frequency, forces = np.zeros(0), np.zeros((0, ports, ports), complex)
        for scan in range(_SCANS):
            gains = self._gain(self._scan)
            if gains.max() <= 1 + self._margin or np.linalg.norm(self._change) > longest:
                break
            new = np.setdiff1d(self._scan[gains > 1 + ROUNDING / 2], frequency)
            frequency = np.r_[frequency, new]
            basis = self._basis(frequency)
            free, whitened = (basis @ self._free).reshape(-1, ports, ports), basis @ self._inverses
            looseness = np.linalg.norm(whitened, axis=2).min(axis=0)
            levels = self._level(frequency, np.clip(cost * looseness, self._margin, _WIDEST))
            penalties = looseness**-2 + (_STIFFENING**scan * cost / _SETTLED) ** 2
            duals = np.concatenate([forces, np.zeros((len(new), ports, ports))]) / penalties[:, None, None]
            pull = whitened.conj().mT * penalties
            solver = np.linalg.solve(np.eye(whitened.shape[2]) + (pull @ whitened).real, pull)
            s = allowed = self._matrices(frequency)
            for _ in range(_STEPS):
                wanted = _RELAXATION * s + (1 - _RELAXATION) * allowed + duals
                allowed = clipped(wanted, levels)
                duals = wanted - allowed
                targets = (allowed - duals - free).reshape(len(frequency), parts, -1)
                self._change = (solver @ targets.transpose(1, 0, 2)).real
                s = free + (whitened @ self._change).transpose(1, 0, 2).reshape(duals.shape)
            forces = duals * penalties[:, None, None]

    def _spaced(self, frequency: Array) -> Array:
        """Enough of some rising frequencies to follow the gain. A pinned sample counts as a pole."""
        poles = np.r_[self._poles, [0] * self._samples.pinned]
        reach = abs(1j * frequency[:, None] - poles).min(axis=1, initial=frequency[-1])
        position = np.r_[0, np.cumsum(np.diff(frequency) / reach[:-1])]
        return frequency[np.unique(position // _SPACING, return_index=True)[1]]

    def _taper(self, frequency: Array) -> Array:
        """The share of the margin that applies.

        It fades towards a pinned sample, which may be lossless, as slowly as the poles let the gain fall.
        """
        corner = max(self._step, abs(self._poles).min(initial=1))
        return frequency**2 / (frequency**2 + corner**2) if self._samples.pinned else 1 + 0 * frequency

    def _level(self, frequency: Array, margin: Array | float) -> Array:
        """The gain to aim at."""
        return 1 - margin * self._taper(frequency) + self._samples.pinned * ROUNDING / 8

    def _excess(self, frequency: Array) -> Array:
        """The gain, with its distance from one magnified as the margin fades."""
        return 1 + (self._gain(frequency) - 1 - self._samples.pinned * ROUNDING / 4) / self._taper(frequency)

    def _peaks(self, excess: Array) -> tuple[Array, Array]:
        return peaks(self._excess, self._scan, excess, self._poles, above=1 - self._margin / 2, zooms=_ZOOMS)

    def _basis(self, frequency: Array) -> Array:
        return self._values.basis(self._poles, 1j * frequency)

    def _coefficients(self) -> Array:
        return self._free + np.hstack(list(self._inverses @ self._change))

    def _matrices(self, frequency: Array) -> Array:
        ports = self._samples.ports
        return (self._basis(frequency) @ self._coefficients()).reshape(-1, ports, ports)

    def _gain(self, frequency: Array) -> Array:
        return largest_gain(self._matrices(frequency))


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
