"""Each solution as a coupling matrix with its merits, and their order."""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.lossless import sensitivity
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.polarity import fewest_negative
from synth.coupling.result import Merit
from synth.coupling.rotations import distance, node_signs
from synth.coupling.similarity import transform
from synth.coupling.topology import Topology
from synth.data.arrays import Array

_ROUNDING = 1e-13  # What the rotations leave in an entry that is zero by theory.
_NO_COUPLING = 1e-7  # And what they leave at a repeated solution.
_TIE_DIGITS = 6  # Merits that agree to so many decimals are equal, as those of mirror images are.
_POINTS = 61


@dataclass(frozen=True, eq=False)
class Ranked:
    """A solution, and the largest |ΔS| that comes of its having one Q for each resonator."""

    matrix: CouplingMatrix
    merit: Merit
    loss_error: float

    @property
    def place(self) -> tuple[float, ...]:
        """The sort key: nearest, a continuum's choice, fewest negative couplings, least sensitive."""
        merit, values = self.merit, self.matrix.values
        keys = [merit.distance or 0, not merit.on_continuum, len(merit.negative_couplings), merit.sensitivity]
        return tuple(np.r_[keys, values.diagonal(), values.ravel()].round(_TIE_DIGITS))


def assess(
    given: CouplingMatrix,
    topology: Topology,
    values: Array,
    rotation: Array,
    *,
    error: float,
    sliding: bool,
    near: Array | None,
) -> Ranked:
    """The solution `values`, which `rotation` made of the given matrix, with its main line positive."""
    values = np.where(abs(values) > _ROUNDING * abs(values).max(), values, 0)
    signs = node_signs(values, topology)
    values, rotation = values * np.outer(signs, signs) + 0.0, rotation * signs
    matrix = CouplingMatrix(
        values,
        given.f0,
        given.bw,
        unloaded_q=_mixed_q(given, rotation),
        slope=transform(given.slope, rotation),
    )
    between = abs(np.triu(values, 1)[1:-1, 1:-1])
    sizes = between if between.max() > _NO_COUPLING else abs(np.triu(values, 1))
    present = tuple(pair for pair in topology.couplings if abs(values[pair]) > _NO_COUPLING)
    negative = fewest_negative(present, tuple(pair for pair in present if values[pair] < 0))
    merit = Merit(
        largest_coupling=float(sizes.max()),
        smallest_coupling=float(sizes.min(where=sizes > _NO_COUPLING, initial=sizes.max())),
        negative_couplings=tuple(topology.spell([pair]) for pair in negative),
        sensitivity=sensitivity(values, topology),
        error=error,
        on_continuum=sliding,
        distance=None if near is None else distance(values, near),
    )
    return Ranked(matrix, merit, _loss_error(given, matrix, rotation))


def _mixed_q(given: CouplingMatrix, rotation: Array) -> Array:
    """The diagonal of the rotated losses, as Qs. The rest would be resistive couplings."""
    quality = given.unloaded_q
    if (quality == quality[0]).all():
        return quality
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / ((1 / quality) @ rotation[1:-1, 1:-1] ** 2)


def _loss_error(given: CouplingMatrix, matrix: CouplingMatrix, rotation: Array) -> float:
    if (given.unloaded_q == given.unloaded_q[0]).all():
        return 0.0
    frequency = given.band.frequency(np.linspace(-1.5, 1.5, _POINTS))
    turned = replace(matrix, values=transform(given.values, rotation))
    signs = rotation[np.ix_([0, -1], [0, -1])]
    return float(abs(turned.response(frequency) - transform(given.response(frequency), signs)).max())
