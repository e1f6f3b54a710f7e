"""The joint fit of all channels and the junction, with the stiffest junction that the data allow.

A flexible junction soaks up what a filter's model lacks, and pays for it with errors in the resonators
next to it. So it gains a degree only where that removes most of the error, and where error is left, the
filters are first allowed the imperfections of built ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import matching_signs
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.extraction import extract
from synth.multiplexer.branches import nearest_designs
from synth.multiplexer.fit import Fit, Stage, free_unknowns
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import PHASE, State
from synth.multiplexer.plan import Plan
from synth.multiplexer.samples import WINDOW, Samples
from synth.multiplexer.search import ATTEMPTS, explore
from synth.multiplexer.units import matrices_of, unknowns_of

_FINAL = 500  # Frequencies in each channel's window, for the last refinement.
_MOST_DEGREE = 6
_WORTHWHILE = 0.6  # The share of the power above the noise that more unknowns must remove.
_SIGNIFICANT = 1.5  # And what each must remove, in units of the noise's power: three times what chance does.
_NEARLY_ALL = 0.1  # The share of an rms error that is left once its cause has been found.
_HOPELESS = 0.05  # No refinement turns a larger rms error, beyond the noise, into a fit.
_ENOUGH = 1e-7  # An rms error that is not worth a more flexible junction.
_ITERATIONS, _TOLERANCE = 8, 2e-3  # Of one round of refinement.
_FALLING = 0.85  # A round that leaves more of the power only creeps along what the data leave open.
_STEPS = ATTEMPTS + 3


class Estimates(NamedTuple):
    """The fit to report, and the `direct` fit of the same model, which made no room for imperfections."""

    best: Fit
    direct: Fit


def joint_fit(state: State, samples: Samples, progress: Progress) -> Estimates:
    """Fit a multiplexer from a first state."""
    progress(0, _STEPS)
    stiff, eased = map(
        nearest_designs, explore(state, samples, progress=lambda done, _: progress(done, _STEPS))
    )
    final = samples.thinned(state.layout.bands, _FINAL)
    plain = grown(eased if _earns(eased, stiff) else stiff)
    progress(ATTEMPTS + 1, _STEPS)
    direct = _settled(Fit(plain.state, final), iterations=_ITERATIONS // 2)
    progress(ATTEMPTS + 2, _STEPS)
    unexplained = not plain.at_noise and _ENOUGH < plain.excess < _HOPELESS
    best = _explained(stiff, plain, direct) if unexplained else direct
    progress(_STEPS, _STEPS)
    return Estimates(best if best.excess < _HOPELESS else direct, direct)


def _explained(stiff: Fit, plain: Fit, direct: Fit) -> Fit:
    """The filters from a richer model, if one accounts for what `plain` and its refinement `direct` leave.

    Loss in the junction shows where a filter really ends, so the hidden entries must be free to meet it.
    Failing that, the filters are imperfect.
    """
    freed = Stage.ALL | Stage.HIDDEN
    loose = grown(stiff, freed)
    if loose.at_noise or loose.excess < _NEARLY_ALL * plain.excess:
        state = _settled(Fit(loose.state, direct.samples), freed).state
        return _with_filters(state, matrices_of(state), direct)
    imperfect = grown(Fit(stiff.state.in_layout(replace(stiff.state.layout, imperfect=True)), stiff.samples))
    stiffer = imperfect.state.junction.terms.size < plain.state.junction.terms.size
    if _earns(imperfect, plain) or (stiffer and imperfect.power < plain.power):
        state = _settled(Fit(imperfect.state, direct.samples)).state
        parts = zip(matrices_of(state), matrices_of(direct.state), state.layout.plans, strict=True)
        return _with_filters(state, [_as_extracted(*part) for part in parts], direct)
    return direct


def grown(fit: Fit, stage: Stage = Stage.ALL) -> Fit:
    """The fit with as many more degrees in its junction as earn their place; one may be skipped.

    A known junction keeps the lines on its arms only if they earn theirs.
    """
    best = trial = _settled(fit, stage)
    if isinstance(best.state.junction, KnownJunction):
        flush = _settled(_flush(best, best.state.junction), stage)
        return flush if flush.at_noise and not _earns(best, flush) else best
    idle = 0
    for _ in range(best.state.junction.degree, _MOST_DEGREE):
        if best.power < _ENOUGH**2 or idle == 2 or (idle and (best.at_noise or trial.excess > _HOPELESS)):
            break
        brief = best.at_noise  # Then little can be gained, and the first steps show how much.
        trial = trial.raised().refined(stage, iterations=3) if brief else _settled(trial.raised(), stage)
        best, idle = (trial, 0) if _earns(trial, best) else (best, idle + 1)
    return best


def _flush(fit: Fit, junction: KnownJunction) -> Fit:
    """The fit without lines on its arms, but for the quarter turns by which sign conventions differ."""
    arms = np.zeros(fit.state.arms.shape)
    arms[:, PHASE] = np.round(fit.state.arms[:, PHASE] / (np.pi / 2)) * np.pi / 2
    return Fit(replace(fit.state, arms=arms, junction=replace(junction, flush=True)), fit.samples)


def _earns(richer: Fit, poorer: Fit) -> bool:
    """Whether a fit with more unknowns is better by enough to be preferred."""
    added = free_unknowns(richer.state, Stage.ALL).sum() - free_unknowns(poorer.state, Stage.ALL).sum()
    chance = _SIGNIFICANT * added * richer.noise_power / len(richer.residual)
    return bool(poorer.power - richer.power > max(chance, _WORTHWHILE * (poorer.power - richer.noise_power)))


def _settled(fit: Fit, stage: Stage = Stage.ALL, iterations: int = _ITERATIONS) -> Fit:
    """Refine in rounds, between which the prior fades with the error, for as long as that keeps falling."""
    while True:
        better = fit.refined(
            stage, iterations=iterations, tolerance=_TOLERANCE, wary=fit.state.layout.imperfect
        )
        if not better.power < _FALLING * fit.power:
            return better
        fit = better


def _as_extracted(built: CouplingMatrix, start: CouplingMatrix, plan: Plan) -> CouplingMatrix:
    """An imperfect filter as `extract` would describe it by itself, with its nodes' signs kept."""
    frequency = plan.band.frequency(np.linspace(-WINDOW, WINDOW, 301))
    alone = extract(Sweep(frequency, built.response(frequency)), topology=plan.topology, start=start).matrix
    signs = matching_signs(alone.values, built.values)
    return CouplingMatrix(
        alone.values * np.outer(signs, signs), alone.f0, alone.bw, unloaded_q=alone.unloaded_q
    )


def _with_filters(state: State, matrices: list[CouplingMatrix], direct: Fit) -> Fit:
    """Some filters in the model of `direct`, on the junction near that of `state` that suits them."""
    layout, filters = direct.state.layout, []
    for plan, model, matrix in zip(layout.plans, layout.matrices, matrices, strict=True):
        x = unknowns_of(matrix, model)
        if not isinstance(state.junction, KnownJunction):
            hidden = np.flatnonzero(plan.hidden[tuple(model.pairs.T)])
            x[hidden] = unknowns_of(plan.guess, model)[hidden]
        filters.append(x)
    moved = Fit(replace(state, layout=layout, filters=tuple(filters)), direct.samples)
    return moved.refined(Stage.SURROUNDINGS, tolerance=1e-3)
