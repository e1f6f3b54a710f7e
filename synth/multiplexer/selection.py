"""The joint fit of all channels and the junction, and the selection of its model.

A flexible junction soaks up what a filter's model lacks, and pays for it with errors in the resonators next
to it. So the junction gains a degree only where that removes most of the error. Where error is still left,
or the junction has had to grow, richer models are tried: a junction with loss, and then filters with all that
built ones have, behind mismatched ports. Where a topology has several solutions of one response, the one
nearest the design is chosen.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import equivalent_matrices
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.coupling.structure import forcing_steps
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.estimation.port_extension import PHASE
from synth.multiplexer.fit import MultiplexerFit, Stage
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Extra
from synth.multiplexer.plan import Plan
from synth.multiplexer.search import ATTEMPTS, best_minimum, with_loss

HOPELESS = 0.04  # An rms error beyond the noise of twice the default limit, which no refinement will mend.

_MOST_DEGREE = 6  # Of the junction. Each degree takes time, and a junction is a network of short lines.
_ENOUGH = 1e-7  # An rms error that is too small to be worth a more flexible junction.
_ITERATIONS, _TOLERANCE = 8, 2e-3  # Of one round of refinement: short, so that the prior's weight can follow.
_FALLING = 0.85  # A round that leaves more of the squared error only creeps along what the data leave open.
_SAME_SOLUTION = 0.01  # Solutions whose couplings differ by less, about a fit's error, count as one.


class Selection(NamedTuple):
    """The `best` model of the data, and the `plain` one, whose filters have only their topology."""

    best: MultiplexerFit
    plain: MultiplexerFit


def select_model(guess: MultiplexerFit, progress: Progress, attempts: int = ATTEMPTS) -> Selection:
    """The simplest model that meets the data, fitted to thinned samples with equal weights."""
    constant, linear = map(_nearest_designs, best_minimum(guess, attempts=attempts, progress=progress))
    plain = with_best_junction(linear if linear.is_justified_over(constant) else constant)
    if plain.near_noise and _flexibility(plain) <= 1:
        return Selection(plain, plain)
    # Each richer model starts from the stiff junction, since a flexible one may have stood in for it.
    if (lossy := _with_justified_loss(linear)) is not linear:
        plain = min(plain, with_best_junction(lossy), key=lambda fit: fit.squares)
    if plain.misfit.excess > HOPELESS:
        return Selection(plain, plain)
    built = linear.with_extras(Extra.ALL, mismatch=True)
    built = _with_justified_loss(with_best_junction(_with_justified_loss(converged(built))))
    return Selection(built if built.near_noise or built.squares < plain.squares else plain, plain)


def with_best_junction(fit: MultiplexerFit, stage: Stage = Stage.ALL) -> MultiplexerFit:
    """The fit with as many more degrees in its junction as are justified; one idle degree may be skipped.

    A known junction keeps the lines on its arms only if they are justified.
    """
    best = trial = converged(fit, stage)
    junction = best.multiplexer.junction
    if isinstance(junction, KnownJunction):
        starts = (_without_arms(best, junction, turn) for turn in (0, np.pi / 2))
        flush = min((x.refined_at(stage & Stage.COUPLINGS) for x in starts), key=lambda x: x.squares)
        flush = converged(flush, stage)
        return flush if flush.near_noise and not best.is_justified_over(flush) else best
    idle = 0
    for _ in range(junction.degree, _MOST_DEGREE):
        near_noise = best.near_noise
        if best.rms < _ENOUGH or idle == 2 or (idle and (near_noise or trial.misfit.excess > HOPELESS)):
            break
        trial = trial.raised()
        # Near the noise little can be gained, and the first steps show how much.
        trial = trial.refined_at(stage, iterations=3) if near_noise else converged(trial, stage)
        best, idle = (trial, 0) if trial.is_justified_over(best) else (best, idle + 1)
    return best


def spread_of_solutions(matrix: CouplingMatrix, plan: Plan) -> Array:
    """How far each coupling lies from its value in the topology's other solutions; zero if there are none."""
    matrix = replace(matrix, values=matrix.values * plan.topology.allowed)  # Leakage makes no other solution.
    apart = np.max([abs(other - matrix.values) for other in _solutions(matrix, plan)], axis=0)
    return apart * (apart.max() > _SAME_SOLUTION)


def converged(fit: MultiplexerFit, stage: Stage = Stage.ALL, iterations: int = _ITERATIONS) -> MultiplexerFit:
    """Refine in rounds, between which the prior fades with the error, for as long as that keeps falling."""
    while True:
        better = fit.refined_at(
            stage,
            iterations=iterations,
            tolerance=_TOLERANCE,
            correlated=bool(fit.layout.extras or fit.layout.anchors),
        )
        if not better.squares < _FALLING * fit.squares:
            return better
        fit = better


def _without_arms(fit: MultiplexerFit, junction: KnownJunction, turn: float) -> MultiplexerFit:
    """The fit without lines on its arms, but for their signs and a `turn` between sign conventions."""
    arms = np.zeros(fit.multiplexer.arms.shape)
    arms[:, PHASE] = turn + np.round((fit.multiplexer.arms[:, PHASE] - turn) / np.pi) * np.pi
    return fit.changed(arms=arms, junction=replace(junction, flush=True))


def _with_justified_loss(fit: MultiplexerFit) -> MultiplexerFit:
    start = with_loss(fit)
    return lossy if start is not None and (lossy := converged(start)).is_justified_over(fit) else fit


def _flexibility(fit: MultiplexerFit) -> int:
    """The junction's degree. The lines on a known junction's arms can hide as much as a degree of 2."""
    junction = fit.multiplexer.junction
    return 2 * (not junction.flush) if isinstance(junction, KnownJunction) else junction.degree


def _nearest_designs(fit: MultiplexerFit) -> MultiplexerFit:
    """The fit with each designed channel on the solution that is nearest its design."""
    layout, filters, extensions = fit.layout, list(fit.multiplexer.filters), fit.extensions
    for k, (plan, matrix) in enumerate(zip(layout.plans, fit.multiplexer.matrices(), strict=True)):
        nearest = _solutions(matrix, plan)[0] if plan.designed else matrix.values
        if abs(nearest - matrix.values).max() > _SAME_SOLUTION:
            _, damping, slope = layout.models[k].unpack(filters[k])
            filters[k] = layout.models[k].pack(nearest, damping, slope)
            # The two solutions may differ in the sign of S21, which the port's phase then takes up.
            old, new = (NodeVoltages(x, damping, np.zeros(1)) for x in (matrix.values, nearest))
            extensions[k + 1, PHASE] += np.pi * (np.vdot(old.scattering(1, 0), new.scattering(1, 0)).real < 0)
    return fit.changed(extensions, filters=tuple(filters))


def _solutions(matrix: CouplingMatrix, plan: Plan) -> list[Array]:
    """The matrices of the plan's topology that have the same response, the nearest to the nominal first."""
    if forcing_steps(plan.topology):  # Such a topology has one solution.
        return [matrix.values]
    try:
        return equivalent_matrices(matrix.values, plan.topology, near=plan.nominal.values)
    except InputError:  # The topology is too large to solve.
        return [matrix.values]
