"""A lossy network as a lossless one closed by resistors, in Foster's form: resonators on ideal transformers.

The lossless, reciprocal completion has an impedance matrix Z = Σ zₖ nₖ nₖᵀ, where each zₖ is an inductor, a
capacitor or a parallel LC, and nₖ holds the turns of its transformer at each port.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, schur

from synth.darlington.cascade.response import Points, impedance
from synth.darlington.cascade.sections import Group, Part
from synth.darlington.completion import Completion
from synth.darlington.systems import System, adjoint, frequency_scaled
from synth.data.arrays import Array

_AT_AN_END = 1e-6  # A resonance this far below or above the typical one is a lone capacitor or inductor.
_NO_RANK = 1e-11  # A component of a residue that is this small beside the largest is rounding.
_NARROWEST = 1e-9  # A resonator that acts over a smaller fractional band than this is left out.
_OPEN = 1e-9  # A combination of ports whose reflection is this near one, off the axis, is an open circuit.


@dataclass(frozen=True)
class Resonator:
    """An `element` on an ideal transformer, which has one winding of so many `turns` at each port.

    The element is a parallel LC, an inductor, a capacitor, or None for an open circuit.
    """

    element: Part | Group | None
    turns: tuple[float, ...]


@dataclass(frozen=True)
class ClosedNetwork:
    """A lossless network whose last ports are closed by `resistors`, in ohms.

    At each port the windings of all `resonators` are in series, so its impedance matrix is Σ z n nᵀ.
    """

    resonators: tuple[Resonator, ...]
    resistors: tuple[float, ...]


def closed_network(completion: Completion, ports: int) -> ClosedNetwork:
    """The partial fractions of the impedance matrix of a real, symmetric completion."""
    angular, level = np.pi * sum(completion.span), float(completion.z0[0])
    weights = np.sqrt(completion.z0 / level)
    frequencies, vectors, open_ends = _resonances(frequency_scaled(completion.system, 1 / angular))
    resonators = [Resonator(None, tuple(turns)) for _, turns in _rank_ones(open_ends, weights)]
    low, high = abs(frequencies) < _AT_AN_END, abs(frequencies) > 1 / _AT_AN_END
    for size, turns in _rank_ones(vectors[:, low], weights):
        resonators.append(Resonator(Part("C", 1 / (size * level * angular)), turns))
    for k in sorted(np.flatnonzero(~low & ~high & (frequencies > 0)), key=frequencies.__getitem__):
        w = float(frequencies[k])
        for size, turns in _rank_ones(vectors[:, [k]] * np.sqrt(2 * (1 + w * w)), weights):
            tank = Part("L", size * level / (w * w * angular)), Part("C", 1 / (size * level * angular))
            if size > _NARROWEST * w:
                resonators.append(Resonator(Group("parallel", tank), turns))
    for size, turns in _rank_ones(vectors[:, high], weights):
        resonators.append(Resonator(Part("L", size * level / angular), turns))
    return ClosedNetwork(tuple(resonators), tuple(completion.z0[ports:].tolist()))


def closed_response(network: ClosedNetwork, points: Points, z0: Sequence[float] | Array) -> Array:
    """The S-parameters at the open ports, as (point, port, port)."""
    levels = np.r_[z0, network.resistors]
    turns = np.array([resonator.turns for resonator in network.resonators]).reshape(-1, len(levels))
    turns = turns / np.sqrt(levels)
    loaded = np.array([x.element is not None for x in network.resonators], bool)
    # An open resonator allows only the port currents that drive none through it.
    currents = null_space(turns[~loaded]) if not loaded.all() else np.eye(len(levels))
    seen, outer = turns[loaded] @ currents, currents[: len(z0)]

    def block(s: Array) -> Array:
        fractions = [impedance(x.element, s) for x in network.resonators if x.element]
        sizes = np.reshape([top / bottom for top, bottom in fractions], (len(fractions), len(s)))
        total = np.tensordot(sizes.T, seen[:, :, None] * seen[:, None], 1) + np.eye(currents.shape[1])
        return np.eye(len(z0)) - 2 * outer @ np.linalg.inv(total) @ outer.T

    return np.concatenate([block(some.s) for some in points.blocks()])


def _resonances(system: System) -> tuple[Array, Array, Array]:
    """The ω and v for which Z = Σ v vᴴ (1 − jωs)/(s − jω), and the combinations of ports that are open.

    In z = (1 + s)/(1 − s) the state matrix with open ports is unitary, and infinity is an ordinary point.
    """
    a, b, c, d = system
    resolvent = np.linalg.inv(np.eye(len(a)) - a)
    inputs, outputs = np.sqrt(2) * resolvent @ b, np.sqrt(2) * c @ resolvent
    u, gains, vh = np.linalg.svd(np.eye(len(d)) - d - c @ resolvent @ b)
    loaded = gains > _OPEN
    feedback = adjoint(vh[loaded]) / gains[loaded] @ adjoint(u[:, loaded])
    triangle, basis = schur(2 * resolvent - np.eye(len(a)) + inputs @ feedback @ outputs, output="complex")
    return np.tan(np.angle(np.diag(triangle)) / 2), feedback @ outputs @ basis, u[:, ~loaded]


def _rank_ones(vectors: Array, weights: Array) -> Iterator[tuple[float, tuple[float, ...]]]:
    """The real part of Σ v vᴴ as Σ size × turns turnsᵀ, where the largest of the turns is one."""
    directions, gains, _ = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)
    for direction, gain in zip(directions.T * weights, gains, strict=True):
        if gain**2 > _NO_RANK * gains[0] ** 2:
            largest = max(direction, key=abs)
            yield float(gain * largest) ** 2, tuple((direction / largest).tolist())
