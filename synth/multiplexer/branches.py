"""Topologies in which several matrices have one response, so that no measurement can choose among them."""

from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import matching_signs
from synth.coupling.solutions import solve_topology
from synth.coupling.structure import forcing_steps
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.multiplexer.fit import Fit
from synth.multiplexer.model import PHASE
from synth.multiplexer.plan import Plan
from synth.multiplexer.units import matrices_of

_SECONDS = 3.0  # For listing one channel's solutions.
_SAME = 0.01  # Solutions whose entries differ by less are one.


def equivalents(matrix: CouplingMatrix, plan: Plan) -> list[Array]:
    """The matrices of the plan's topology that have the same response, the nearest to its guess first."""
    if forcing_steps(plan.topology):
        return [matrix.values]
    try:
        found = solve_topology(matrix, plan.topology, near=plan.guess, time_limit=_SECONDS).matrices
    except InputError:  # Too large, or a continuum, which the standard errors show.
        found = ()
    signs = [matching_signs(other.values, matrix.values) for other in found]
    return [other.values * np.outer(s, s) for other, s in zip(found, signs, strict=True)] or [matrix.values]


def nearest_designs(fit: Fit) -> Fit:
    """The fit with each designed channel on the solution that is nearest its design."""
    layout, filters, feeds = fit.state.layout, list(fit.state.filters), fit.state.feeds.copy()
    for k, (plan, matrix) in enumerate(zip(layout.plans, matrices_of(fit.state), strict=True)):
        nearest = equivalents(matrix, plan)[0] if plan.designed else matrix.values
        if abs(nearest - matrix.values).max() > _SAME:
            _, damping, slope = layout.matrices[k].unpack(filters[k])
            filters[k] = layout.matrices[k].pack(nearest, damping, slope)
            old, new = (
                NodeVoltages(x, damping, np.zeros(1)).scattering(1, 0) for x in (matrix.values, nearest)
            )
            feeds[k + 1, PHASE] += np.pi * (np.vdot(old, new).real < 0)
    return Fit(replace(fit.state, filters=tuple(filters), feeds=feeds), fit.samples)


def ambiguity(matrix: CouplingMatrix, plan: Plan) -> Array:
    """How far each entry lies from its value in the other solutions, if there are any."""
    apart = np.max([abs(other - matrix.values) for other in equivalents(matrix, plan)], axis=0)
    return apart * (apart.max() > _SAME)
