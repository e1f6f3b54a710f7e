"""The ladder behind a sweep: Darlington's cascade, where that is nothing but series and shunt arms."""

import math
from collections.abc import Iterator

import numpy as np

from synth.darlington.cascade.poles import MAX_DEGREE
from synth.darlington.cascade.recovery import Recovered, recover
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Branch, parts
from synth.darlington.cascade.verdict import fewest_points
from synth.darlington.sources import reciprocal_sweep
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.ladders.arms import Branches
from synth.ladders.result import LadderFit, LadderPart, parts_list

_EXACT = 1e-9
_ROUNDED = 1e-6  # An rms error that a short printout of exact data may leave.
_LEAST_LIMIT, _MOST_LIMIT = 1e-3, 0.05  # By default the limit is a multiple of the noise, between these.
_OVER_NOISE = 2.0
_DOUBTFUL = 0.05  # The largest relative standard error of a value that passes.
_HALF_POWER = 0.5
_NO_LADDER = 0.1  # With a larger rms error, a ladder says nothing about the filter.
_AT_NOISE = 1.15  # A true ladder's error is within this factor of the noise.
_SLIGHT = 0.1  # An end arm that by itself reflects less in the pass band may be a short line.


def from_sweep(
    sweep: Sweep, *, order: int | None, q_at: float | None, limit: float | None, progress: Progress
) -> LadderFit:
    """The ladder that fits best, with the loss that the data shows, and the standard errors of its values."""
    sweep = reciprocal_sweep(sweep, (2,), fewest_points(order))
    found = _plain_ladder(sweep, order, progress)
    branches = _branches(found)
    error = rms(scattering(branches, lumped_points(sweep.frequency), sweep.z0) - sweep.s)
    q_at = q_at or _typical_frequency(sweep)
    listed = parts_list(branches, q_at, relative_errors=found.uncertainty)
    limit = limit or float(np.clip(_OVER_NOISE * found.noise, _LEAST_LIMIT, _MOST_LIMIT))
    advice = (
        "The data holds more than this ladder, such as feed lines or parasitics, so its values are biased."
    )
    return LadderFit(
        order=len(branches),
        parts=listed,
        z0=(float(sweep.z0[0]), float(sweep.z0[1])),
        q_at=q_at,
        checks=(Check("ladder against data", error, limit, "rms |ΔS|", advice), _certainty(listed)),
        notes=(*sweep.notes, *_notes(branches), *_doubts(branches, sweep, found)),
        _branches=branches,
        rms=error,
        _data=sweep,
    )


def _plain_ladder(sweep: Sweep, order: int | None, progress: Progress) -> Recovered:
    """The cascade of the degree that the data shows or, failing that, of one or two for each arm."""
    points = lumped_points(sweep.frequency)
    degrees = [degree for degree in (order, 2 * order) if degree <= MAX_DEGREE] if order else []
    for degree in (None, *degrees):
        found = recover(points, sweep.s, sweep.z0, order=degree, lossy=True, progress=progress)
        arms = len(_branches(found)) if found and found.rms <= _NO_LADDER else 0
        if found and arms and arms == (order or arms):
            return found
        if found and arms and degree is None and found.rms <= _OVER_NOISE * max(found.noise, _EXACT):
            raise sweep.refusal(f"the sweep shows a ladder of {arms} arms, not {order}", "Leave --order out.")
    raise sweep.refusal(
        f"no plain LC ladder{f' of {order} arms' if order else ''} was found to give this response",
        "Remove any feed lines, and sweep well into the stop bands. "
        "For other filters, use synth darlington or synth extract.",
    )


def _branches(found: Recovered) -> Branches:
    """The arms, or none if the cascade has any other section."""
    branches = tuple(section for section in found.sections if isinstance(section, Branch))
    return branches if len(branches) == len(found.sections) else ()


def _passing(sweep: Sweep) -> Array:
    """The mask of the points above half of the largest transmitted power."""
    power = abs(sweep.s[:, 1, 0]) ** 2
    return np.asarray(power >= _HALF_POWER * power.max())


def _typical_frequency(sweep: Sweep) -> float:
    """The geometric mean of the outermost half-power points that the sweep shows."""
    edges = sweep.frequency[1:][np.diff(_passing(sweep))]
    return math.sqrt(edges[0] * edges[-1]) if len(edges) else float(np.median(sweep.frequency))


def _certainty(listed: tuple[LadderPart, ...]) -> Check:
    errors = {part.name: (part.uncertainty or 0.0) / part.value for part in listed}
    doubtful = ", ".join(name for name, error in errors.items() if not error <= _DOUBTFUL)
    advice = f"The data does not decide {doubtful}. Sweep wider, or with less noise." if doubtful else ""
    return Check("values decided", max(errors.values()), _DOUBTFUL, "largest relative error", advice)


def _notes(branches: Branches) -> Iterator[str]:
    if len({len(parts(branch)) for branch in branches}) > 1 or len(parts(branches[0])) > 2:
        yield "Other ladders may have exactly this response, so the filter may be built of other values."


def _doubts(branches: Branches, sweep: Sweep, found: Recovered) -> Iterator[str]:
    """Short feed lines fit well as extra arms, or as changed values, so a passing fit cannot exclude them."""
    points, ends = lumped_points(sweep.frequency[_passing(sweep)]), {1: 0, len(branches): 1}
    for arm, port in ends.items() if len(branches) > 1 else ():
        alone = scattering([branches[arm - 1]], points, sweep.z0[[port, port]])
        if abs(alone[:, 0, 0]).max() < _SLIGHT:
            yield (
                f"Arm {arm} is so slight that it may be a feed line or a pad at port {port + 1}. "
                "If so, the next arm's value holds some of that too: remove the line, and try again."
            )
    if found.rms > max(_AT_NOISE * found.noise, _ROUNDED):
        yield (
            "The error is above the data's noise, as feed lines or parasitics would make it, "
            "so the values may be off by several times their standard errors."
        )
