"""Filters with a direct path from source to load: their reference planes, and the form of cavities on a line.

A band-pass filter reflects everything far from resonance, and that fixes the phase at each port. A notch
filter is a matched line there, so its two reference planes can slide along it together. That changes the
entries, and no magnitude of S. `with_planes_moved` makes the change.

With K the resonators' block, s and l their couplings to the ports and m the source-load coupling, the
transmission zeros are the eigenvalues of −(K − s lᵀ/m). In the *line* form that matrix is triangular, which
makes the filter a cascade of single cavities, as in an extracted-pole filter. Cavity k is then resonator k,
with its own Q. Its notch lies at Ω = −z, where

    s = g cos θ      l = g sin θ      K[k,k] = z + s l/m      K[j,k] = l[j] s[k]/m   for j < k.

On a matched line, m = 1, θ is the cavity's place in radians, and its notch alone is bw g²/2 wide at 3 dB.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.response import MatrixModel, NodeVoltages
from synth.data.arrays import Array

LINE = "line"  # The name of the form.
QUARTER_WAVE = np.pi / 2

_PORTS = [0, -1]
_ROUNDED = 1e-3  # A matrix that was printed to four decimals is this close to its form.
_ROUGH = 0.03  # What a rotation may leave outside the form.
_SPREAD = 0.1  # Of a line's length in radians, and of a coupling as a share of itself.
_KEPT = 16  # The partial orders of cavities that are followed. There are N! whole ones.
_STEP = 1e-30  # Of a derivative by a complex step, which has no rounding error.


def with_planes_moved(values: Array, phases: Array) -> Array:
    """The matrix whose S is that of `values` behind these one-way phases. It has terms at its ports.

    >>> cavity = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    >>> abs(with_planes_moved(cavity, np.array([1, -1]) * QUARTER_WAVE)).round(9)[1].tolist()
    [0.0, 0.0, 1.0]
    """
    cos, sin = np.diag(np.cos(phases)), np.diag(np.sin(phases))
    ports, couplings = values[np.ix_(_PORTS, _PORTS)], values[1:-1, _PORTS]
    inverse, moved = np.linalg.inv(cos + sin @ ports), np.zeros(values.shape)
    moved[np.ix_(_PORTS, _PORTS)] = (cos @ ports - sin) @ inverse
    moved[1:-1, _PORTS] = couplings @ inverse
    moved[_PORTS, 1:-1] = moved[1:-1, _PORTS].T
    moved[1:-1, 1:-1] = values[1:-1, 1:-1] - couplings @ inverse @ sin @ couplings.T
    return (moved + moved.T) / 2


def slid(values: Array, angle: float) -> tuple[Array, Array]:
    """The matrix with port 1's phase changed by an angle, and port 2's so that M_LL = 0; and both changes."""
    phases = np.array([angle, -angle])
    phases[1] += np.arctan(with_planes_moved(values, phases)[-1, -1])
    moved = with_planes_moved(values, phases)
    moved[-1, -1] = 0
    return moved, phases


class Cavities(NamedTuple):
    """Each cavity's z and g, and the `lengths` of line before each: θ₁, then each θ less the one before."""

    offsets: Array
    couplings: Array
    lengths: Array

    @classmethod
    def of(cls, values: Array) -> "Cavities":
        """Those of a matrix in the line form, whatever the signs of its nodes."""
        source, load = values[0, 1:-1], values[-1, 1:-1] * np.sign(values[0, -1])
        lengths = np.diff(np.arctan2(load, source), prepend=-QUARTER_WAVE) % np.pi
        lengths[0] -= QUARTER_WAVE
        return cls(_zeros_block(values).diagonal().copy(), np.hypot(source, load), lengths)


def is_line(values: Array) -> bool:
    """Whether a matrix is in the line form."""
    return bool(abs(values[0, -1]) > 1e-9 and abs(np.tril(_zeros_block(values), -1)).max() < _ROUNDED)


def line_rotations(
    values: Array, like: Cavities | None = None, doubts: Array | float = np.inf
) -> list[Array]:
    """Rotations to the line form, first those nearest quarter-wave lines, or most `like` some cavities.

    The offsets of those are weighted by their standard errors, `doubts`.

    Each is a real Schur decomposition, and takes the zeros in another order. A complex pair of zeros, which
    no cavity makes, leaves a remainder outside the form. Rounding scatters a repeated zero widely, so the
    mean of the zeros is tried beside each of them.
    """
    block, order = _zeros_block(values), len(values) - 2
    ports = values[1:-1, 0] + 1j * values[1:-1, -1] * np.sign(values[0, -1])
    wanted = like or Cavities(*np.outer([0, 1, QUARTER_WAVE], np.ones(order)))
    paths, doubts = [(0.0, np.eye(order))], np.broadcast_to(doubts if like else np.inf, order)
    for k in range(order):
        grown: dict[tuple[float, ...], tuple[float, Array]] = {}
        for cost, basis in paths:
            rest = basis[:, k:].T @ block @ basis[:, k:]
            for place in {*np.linalg.eigvals(rest).real.tolist(), rest.trace() / len(rest)}:
                turn = np.linalg.svd(rest - place * np.eye(len(rest)))[2][::-1].T
                new = np.hstack([basis[:, :k], basis[:, k:] @ turn])
                left = np.linalg.norm((turn.T @ rest @ turn)[1:, 0]) / _ROUGH
                seen = ports @ new[:, : k + 1]
                length = np.sin(np.angle(seen[k] * seen[k - 1].conj()) - wanted.lengths[k]) * (k > 0)
                coupling = (abs(seen[k]) / wanted.couplings[k] - 1) * (like is not None)
                off = np.hypot(length, coupling) / _SPREAD
                key = tuple((new.T @ block @ new).diagonal()[: k + 1].round(2))
                found = (
                    float(cost + left**2 + off**2 + surprise((place - wanted.offsets[k]) / doubts[k])),
                    new,
                )
                grown[key] = min(grown.get(key, found), found, key=lambda each: each[0])
        paths = sorted(grown.values(), key=lambda each: each[0])[:_KEPT]
    ends = np.diag(np.r_[1, np.zeros(order), 1])
    return [np.pad(basis, 1) + ends for _, basis in paths]


def surprise(deviations: Array | float) -> float:
    """The χ² of some deviations from what was expected, with tails that admit any of them."""
    return float(3 * np.log1p(np.square(deviations) / 3).sum())


def with_cavities_moved(values: Array, offsets: Array, factors: Array) -> Array:
    """A matrix in the line form, or a stack, with something added to each z, and each g times a factor."""
    pad = [(0, 0)] * (np.ndim(factors) - 1) + [(1, 1)]
    scale, own = np.pad(factors, pad, constant_values=1), _zeros_block(values).diagonal()
    added = np.pad(offsets + own * (1 - factors**2), pad)
    return values * scale[..., None] * scale[..., None, :] + added[..., None] * np.eye(len(values))


def in_line_form(values: Array) -> Array:
    """A matrix that one of `line_rotations` has transformed, without its remainder outside the form."""
    remainder = np.pad(np.tril(_zeros_block(values), -1), 1)
    return values - remainder - remainder.T


def _zeros_block(values: Array) -> Array:
    return values[1:-1, 1:-1] - np.outer(values[0, 1:-1], values[-1, 1:-1]) / values[0, -1]


@dataclass(frozen=True, eq=False)
class LineModel(MatrixModel):
    """The line form as unknowns. A cavity's z, g and length take the places of (k, k), (S, k) and (k, L)."""

    @classmethod
    def of(cls, order: int, *, port_term: bool) -> "LineModel":
        """For so many cavities, and with or without M_SS."""
        entries = np.eye(order + 2, dtype=bool)
        entries[_PORTS] = entries[:, _PORTS] = True
        entries[0, 0], entries[-1, -1] = port_term, False
        return cls(entries)

    @cached_property
    def places(self) -> Cavities:
        """Where each cavity's values lie among the unknowns."""
        index, cavities = np.zeros(self.entries.shape, int), np.arange(1, self.order + 1)
        index[tuple(self.pairs.T)] = np.arange(len(self.pairs))
        return Cavities(index[cavities, cavities], index[0, cavities], index[cavities, -1])

    @property
    def through(self) -> int:
        """Where the source-load coupling lies."""
        return int(self.places.couplings[-1]) + 1

    def pack(self, values: Array, damping: Array, slope: Array) -> Array:
        """The unknowns of a matrix, with its load reversed if its source-load coupling is negative."""
        x = super().pack(values, damping, slope)
        x[self.through] = abs(x[self.through])
        x[np.concatenate(self.places)] = np.concatenate(Cavities.of(values))
        return x

    def unpack(self, x: Array) -> tuple[Array, Array, Array]:
        return self._values(x), x[self.dampings], np.zeros(self.entries.shape)

    def slopes(self, x: Array) -> Array:
        """The derivative of the matrix by each unknown but the dampings, as (unknown, row, column)."""
        count = len(self.pairs)
        return self._values(x[:count] + 1j * _STEP * np.eye(count)).imag / _STEP

    def voltages(self, x: Array, lowpass: Array) -> NodeVoltages:
        values, damping, _ = self.unpack(x)
        return _Solved(values, damping, lowpass, self, x)

    def jacobian(self, voltages: NodeVoltages, row: int, column: int, gain: Array | float = 1.0) -> Array:
        assert isinstance(voltages, _Solved)
        pairs = np.transpose(np.triu_indices(self.order + 2))
        by_entry = voltages.derivatives(row, column, pairs, gain)
        by_own = (voltages.chain[:, pairs[:, 0], pairs[:, 1]] @ by_entry.view(float)).view(complex)
        return np.vstack([by_own, -1j * by_entry[np.ptp(pairs, axis=1) == 0][1:-1]])

    def _values(self, x: Array) -> Array:
        """The matrix, or a stack of them."""
        offsets, couplings, lengths = (x[..., each] for each in self.places)
        through, places = x[..., self.through], lengths.cumsum(axis=-1)
        source, load = couplings * np.cos(places), couplings * np.sin(places)
        block = load[..., :, None] * source[..., None, :] / through[..., None, None]
        upper = np.zeros((*x.shape[:-1], *self.entries.shape), x.dtype)
        upper[..., 1:-1, 1:-1] = np.triu(block) + offsets[..., None] * np.eye(self.order)
        upper[..., 0, 1:-1], upper[..., 1:-1, -1], upper[..., 0, -1] = source, load, through
        upper[..., 0, 0] = x[..., 0] * self.entries[0, 0]
        return upper + np.triu(upper, 1).mT


class _Solved(NodeVoltages):
    """A solved line, which knows its unknowns."""

    def __init__(self, values: Array, damping: Array, lowpass: Array, model: LineModel, x: Array) -> None:
        super().__init__(values, damping, lowpass)
        self._model, self._x = model, x

    @cached_property
    def chain(self) -> Array:
        return self._model.slopes(self._x)
