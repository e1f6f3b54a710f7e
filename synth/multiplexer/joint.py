"""The joint fit of all channels and the junction, with the stiffest junction that the data allow.

A flexible junction soaks up what a filter's model lacks, and pays for it with errors in the resonators
next to it. So it gains a degree only where that removes most of the error, and where error is left, the
filters are first allowed the imperfections of built ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.extraction import extract
from synth.coupling.rotations import matching_signs
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.multiplexer.branches import nearest_designs
from synth.multiplexer.fit import Fit, Stage, free_unknowns
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import PHASE, State
from synth.multiplexer.samples import WINDOW, Samples
from synth.multiplexer.search import ATTEMPTS, explore
from synth.multiplexer.units import matrices_of, unknowns_of

_FINAL = 500  # Frequencies in each channel's window, for the last refinement.
_MOST_DEGREE = 6
_WORTHWHILE = 0.6  # The share of the power above the noise that more unknowns must remove.
_SIGNIFICANT = 1.5  # And what each must remove, in units of the noise's power: three times what chance does.
_HOPELESS = 0.05  # No refinement turns a larger rms error, beyond the noise, into a fit.
_ENOUGH = 1e-7  # An rms error that is not worth a more flexible junction.
# A search that has not halved the error in this many steps only creeps along what the data leave open.
_ITERATIONS = 8
_STEPS = ATTEMPTS + 4


class Estimates(NamedTuple):
    """The fit to report, and the `direct` fit of the same model, which is that fit or an opinion beside it."""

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
    best = direct = _settled(Fit(plain.state, final), tolerance=3e-4)
    progress(ATTEMPTS + 2, _STEPS)
    if not plain.at_noise and _ENOUGH < plain.excess < _HOPELESS:
        imperfect = grown(Fit(stiff.state.imperfect(), stiff.samples))
        progress(ATTEMPTS + 3, _STEPS)
        stiffer = imperfect.state.junction.terms.size < plain.state.junction.terms.size
        if _earns(imperfect, plain) or (stiffer and imperfect.power < plain.power):
            best = _projected(_settled(Fit(imperfect.state, final)), direct)
    progress(_STEPS, _STEPS)
    return Estimates(best, direct)


def grown(fit: Fit, stage: Stage = Stage.ALL) -> Fit:
    """The fit with as many more degrees in its junction as earn their place; one may be skipped.

    A known junction keeps the lines on its arms only if they earn theirs.
    """
    best = trial = _settled(fit, stage)
    if isinstance(best.state.junction, KnownJunction):
        flush = _settled(_flush(best, best.state.junction), stage)
        return flush if flush.at_noise and not _earns(best, flush) else best
    idle = 0
    for _ in range(_MOST_DEGREE):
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


def _settled(fit: Fit, stage: Stage = Stage.ALL, tolerance: float = 2e-3) -> Fit:
    """Refine for as long as the error keeps halving, as the prior fades with it."""
    while True:
        better = fit.refined(
            stage, iterations=_ITERATIONS, tolerance=tolerance, wary=fit.state.layout.imperfect
        )
        if not better.power < fit.power / 2:
            return better
        fit = better


def _projected(imperfect: Fit, direct: Fit) -> Fit:
    """Each imperfect filter as `extract` would describe it by itself, on the junction that then suits."""
    state, layout, filters = imperfect.state, direct.state.layout, []
    parts = zip(layout.plans, layout.matrices, matrices_of(state), matrices_of(direct.state), strict=True)
    for plan, matrix, built, start in parts:
        frequency = plan.band.frequency(np.linspace(-WINDOW, WINDOW, 301))
        alone = extract(
            Sweep(frequency, built.response(frequency)), topology=plan.topology, start=start
        ).matrix
        values, damping, slope = matrix.unpack(unknowns_of(alone, matrix))
        signs = matching_signs(values, built.values)
        values *= np.outer(signs, signs)
        if not isinstance(state.junction, KnownJunction):
            values[plan.hidden] = plan.guess.values[plan.hidden]
        filters.append(matrix.pack(values, damping, slope))
    plain = replace(state, layout=layout, filters=tuple(filters))
    return Fit(plain, imperfect.samples).refined(Stage.SURROUNDINGS, tolerance=1e-3)
