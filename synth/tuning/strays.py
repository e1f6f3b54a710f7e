"""Couplings that a unit has and its target lacks. No screw moves them, so the rest make up for them."""

from collections.abc import Callable

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import NAMES, Topology
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.estimation.least_squares import Penalty, least_squares
from synth.tuning.entries import Entry, picked, placed, topology_of
from synth.tuning.quality import damping

# What a change of an entry costs, beside an error in the reflection. Cross couplings set the rejection, which
# the pass band barely shows, so they are held more firmly.
_STIFFNESS, _CROSS_STIFFNESS = 0.03, 1.0


def with_strays(target: CouplingMatrix, given: str | Topology | None) -> Topology:
    """The target's couplings, and those of a topology or of a list such as "2-4,1-3"."""
    own = topology_of(target)
    if given is None:
        return own
    if isinstance(given, str) and given.strip() and not given.strip().lower().startswith(NAMES):
        given = f"{own}+{given}"
    whole = Topology(own.order, own.couplings + Topology.parse(given, own.order).couplings)
    if spare_couplings(whole) > spare_couplings(own):
        raise InputError(
            f"the topology {whole} has more couplings than a sweep can determine",
            "Name fewer stray couplings. One stands in for any others that have the same effect.",
        )
    return whole


def readjusted(target: CouplingMatrix, entries: tuple[Entry, ...], strays: Array, lowpass: Array) -> Array:
    """The target plus the matrix `strays`, with `entries` changed to restore the reflections at `lowpass`."""
    pairs, start = np.array(entries), picked(target.values, entries)

    def fields(values: Array) -> NodeVoltages:
        return NodeVoltages(values, damping(target), lowpass, target.slope)

    def reflections(solved: NodeVoltages) -> Array:
        return np.array([solved.scattering(port, port) for port in (0, 1)])

    def problem(x: Array) -> tuple[Array, Callable[[], Array]]:
        solved = fields(strays + placed(x, entries, target.order))
        return (
            reflections(solved) - wanted,
            lambda: np.array([solved.derivatives(port, port, pairs).T for port in (0, 1)]),
        )

    wanted = reflections(fields(target.values))
    stiffness = np.where(np.ptp(pairs, axis=1) > 1, _CROSS_STIFFNESS, _STIFFNESS)
    found = least_squares(
        problem, start, penalty=Penalty(np.diag(stiffness), stiffness * start), tolerance=1e-4
    )
    return strays + placed(found.x, entries, target.order)
