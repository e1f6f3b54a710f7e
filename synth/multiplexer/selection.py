"""The joint fit of all channels and the junction, and the selection of its model.

A flexible junction soaks up what a filter's model lacks, and pays for it with errors in the resonators next
to it. So the junction gains a degree only where that removes most of the error. Where error is still left,
two richer models are tried: a junction with loss, and filters with stray couplings and dispersion. Where a
topology has several solutions of one response, the one nearest the design is chosen.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import equivalent_matrices, sign_flips
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.coupling.structure import forcing_steps
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PHASE
from synth.extraction import extract
from synth.multiplexer.fit import MultiplexerFit, Stage
from synth.multiplexer.model import KnownJunction
from synth.multiplexer.plan import WINDOW, Plan, thinned
from synth.multiplexer.search import ATTEMPTS, best_minimum

_FINAL = 500  # Frequencies in each channel's window for the last refinement, which trades noise against time.
_MOST_DEGREE = (
    6  # Of the junction. Each degree takes time, and a junction is a smooth network of short lines.
)
_WORTHWHILE = 0.6  # The share of the squared error beyond the noise that more unknowns must remove.
_SIGNIFICANT = 1.5  # What each of them must remove, in units of the noise's power: three times chance's 1/2.
_NEARLY_ALL = 0.1  # The share of an rms error that is left once its cause has been found.
_HOPELESS = 0.04  # An rms error beyond the noise of twice the default limit, which no refinement will mend.
_ENOUGH = 1e-7  # An rms error that is too small to be worth a more flexible junction.
_ITERATIONS, _TOLERANCE = 8, 2e-3  # Of one round of refinement: short, so that the prior's weight can follow.
_FALLING = 0.85  # A round that leaves more of the squared error only creeps along what the data leave open.
_SAME_SOLUTION = 0.01  # Solutions whose couplings differ by less, about a fit's error, count as one.
_STEPS = ATTEMPTS + 3  # For the progress bar: each start, the junction's degree, the last fit, richer models.


class JointFit(NamedTuple):
    """The `best` fit, to report, and the `direct` fit of the same model, which no richer model corrected."""

    best: MultiplexerFit
    direct: MultiplexerFit


def joint_fit(guess: MultiplexerFit, progress: Progress) -> JointFit:
    """Fit a multiplexer from a first guess."""
    progress(0, _STEPS)
    minimum = best_minimum(guess, progress=lambda done, _: progress(done, _STEPS))
    constant, linear = map(_nearest_designs, minimum)
    plain = with_best_junction(linear if _is_justified(linear, constant) else constant)
    progress(ATTEMPTS + 1, _STEPS)
    final = thinned(guess.samples, guess.layout.bands, _FINAL)
    direct = _converged(plain.on(final), iterations=_ITERATIONS // 2)
    progress(ATTEMPTS + 2, _STEPS)
    unexplained = not plain.near_noise and plain.misfit.excess < _HOPELESS
    best = _from_a_richer_model(constant, plain, direct) if unexplained else direct
    progress(_STEPS, _STEPS)
    return JointFit(best if best.misfit.excess < _HOPELESS else direct, direct)


def with_best_junction(fit: MultiplexerFit, stage: Stage = Stage.ALL) -> MultiplexerFit:
    """The fit with as many more degrees in its junction as are justified; one idle degree may be skipped.

    A known junction keeps the lines on its arms only if they are justified.
    """
    best = trial = _converged(fit, stage)
    junction = best.multiplexer.junction
    if isinstance(junction, KnownJunction):
        flush = _converged(_without_arms(best, junction), stage)
        return flush if flush.near_noise and not _is_justified(best, flush) else best
    idle = 0
    for _ in range(junction.degree, _MOST_DEGREE):
        near_noise = best.near_noise
        if best.rms < _ENOUGH or idle == 2 or (idle and (near_noise or trial.misfit.excess > _HOPELESS)):
            break
        trial = trial.raised()
        # Near the noise little can be gained, and the first steps show how much.
        trial = trial.refined_at(stage, iterations=3) if near_noise else _converged(trial, stage)
        best, idle = (trial, 0) if _is_justified(trial, best) else (best, idle + 1)
    return best


def spread_of_solutions(matrix: CouplingMatrix, plan: Plan) -> Array:
    """How far each coupling lies from its value in the topology's other solutions; zero if there are none."""
    apart = np.max([abs(other - matrix.values) for other in _solutions(matrix, plan)], axis=0)
    return apart * (apart.max() > _SAME_SOLUTION)


def _converged(
    fit: MultiplexerFit, stage: Stage = Stage.ALL, iterations: int = _ITERATIONS
) -> MultiplexerFit:
    """Refine in rounds, between which the prior fades with the error, for as long as that keeps falling."""
    while True:
        better = fit.refined_at(
            stage, iterations=iterations, tolerance=_TOLERANCE, correlated=fit.layout.imperfect
        )
        if not better.squares < _FALLING * fit.squares:
            return better
        fit = better


def _is_justified(richer: MultiplexerFit, poorer: MultiplexerFit) -> bool:
    """Whether a fit with more unknowns is better by enough to be preferred."""
    added, noise_power = richer.free(Stage.ALL).sum() - poorer.free(Stage.ALL).sum(), richer.misfit.noise**2
    by_chance = _SIGNIFICANT * added * noise_power / richer.misfit.count
    return bool(poorer.rms**2 - richer.rms**2 > max(by_chance, _WORTHWHILE * (poorer.rms**2 - noise_power)))


def _without_arms(fit: MultiplexerFit, junction: KnownJunction) -> MultiplexerFit:
    """The fit without lines on its arms, but for the quarter turns by which sign conventions differ."""
    arms = np.zeros(fit.multiplexer.arms.shape)
    arms[:, PHASE] = np.round(fit.multiplexer.arms[:, PHASE] / (np.pi / 2)) * np.pi / 2
    return fit.changed(arms=arms, junction=replace(junction, flush=True))


def _from_a_richer_model(
    constant: MultiplexerFit, plain: MultiplexerFit, direct: MultiplexerFit
) -> MultiplexerFit:
    """The filters from a richer model, if one accounts for what `plain` and its refinement `direct` leave.

    Loss in the junction shows where a filter really ends, so the hidden couplings must be free to meet it.
    Failing that, the filters are imperfect.
    """
    freed = Stage.ALL | Stage.HIDDEN
    lossy = with_best_junction(constant, freed)
    if lossy.near_noise or lossy.misfit.excess < _NEARLY_ALL * plain.misfit.excess:
        lossy = _converged(lossy.on(direct.samples), freed)
        return _with_filters(lossy, lossy.multiplexer.matrices(), direct)
    start = MultiplexerFit.of(constant.multiplexer.made_imperfect(), constant.extensions, constant.samples)
    imperfect = with_best_junction(start)
    stiffer = imperfect.multiplexer.junction.terms.size < plain.multiplexer.junction.terms.size
    if _is_justified(imperfect, plain) or (stiffer and imperfect.squares < plain.squares):
        imperfect = _converged(imperfect.on(direct.samples))
        parts = imperfect.multiplexer.matrices(), direct.multiplexer.matrices(), direct.layout.plans
        return _with_filters(imperfect, list(map(_as_extracted, *parts)), direct)
    return direct


def _as_extracted(built: CouplingMatrix, start: CouplingMatrix, plan: Plan) -> CouplingMatrix:
    """An imperfect filter as `extract` would describe it by itself, with its nodes' signs kept."""
    frequency = plan.band.frequency(np.linspace(-WINDOW, WINDOW, 301))
    alone = extract(Sweep(frequency, built.response(frequency)), topology=plan.topology, start=start).matrix
    values = alone.values * sign_flips(alone.values, built.values)
    return CouplingMatrix(values, alone.f0, alone.bw, unloaded_q=alone.unloaded_q)


def _with_filters(
    richer: MultiplexerFit, matrices: list[CouplingMatrix], direct: MultiplexerFit
) -> MultiplexerFit:
    """Some filters in the layout of `direct`, on the junction near that of `richer` that suits them."""
    layout, filters = direct.layout, direct.layout.unknowns(matrices)
    if not isinstance(richer.multiplexer.junction, KnownJunction):
        for plan, model, x in zip(layout.plans, layout.models, filters, strict=True):
            hidden = np.flatnonzero(plan.hidden[tuple(model.pairs.T)])
            x[hidden] = plan.nominal.values[tuple(model.pairs[hidden].T)]
    return richer.changed(layout=layout, filters=filters).refined_at(Stage.LINES, tolerance=1e-3)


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
