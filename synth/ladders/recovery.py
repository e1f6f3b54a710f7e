"""The ladder behind a sweep: Darlington's cascade, where that is nothing but series and shunt arms.

The cascade synthesis finds the arms and fits their values and losses. This module chooses the degree, lists
the parts with their standard errors, and warns where a port extension may have been fitted as a part.
"""

import math
from collections.abc import Iterator

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.darlington.cascade.identification import MAX_DEGREE, clear_model_error
from synth.darlington.cascade.recovery import Recovered, fewest_points, recover
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Branch, parts
from synth.darlington.sources import Source, failed_checks, lumped_cures, reciprocal_sweep
from synth.data.arrays import Array, rms
from synth.data.check import NO_ADVICE, Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.estimation.noise import QUIETEST
from synth.ladders.result import Branches, LadderFit, LadderPart, parts_list
from synth.rational.model import RationalModel

_OVER_NOISE = 2.0  # By default, an rms error of up to this multiple of the noise passes,
_LEAST_LIMIT, _MOST_LIMIT = 1e-3, 0.05  # but −60 dB always does, and more than −26 dB never.
_NO_LADDER = 0.1  # With a larger rms error, a ladder says nothing about the filter.
_LARGEST_ERROR = 0.05  # The relative standard error that passes: the tolerance of an E24 part.
_HALF_POWER = 0.5  # The pass band is where the transmitted power is above this share of its peak.
_SLIGHT = 0.1  # An end arm that by itself reflects less in the pass band, −20 dB, may be a short line.


def from_sweep(
    source: Source, *, order: int | None, q_at: float | None, limit: float | None, progress: Progress
) -> LadderFit:
    """The ladder that fits best, with the loss that the data show, and the standard errors of its values."""
    sweep = reciprocal_sweep(source, (2,), fewest_points(order))
    found = _plain_ladder(sweep, order, progress)
    branches = _branches(found)
    error = rms(scattering(branches, lumped_points(sweep.frequency), sweep.z0) - sweep.s)
    q_at = q_at or _typical_frequency(sweep)
    listed = parts_list(branches, q_at, relative_errors=found.uncertainty)
    limit = limit or float(np.clip(_OVER_NOISE * found.noise, _LEAST_LIMIT, _MOST_LIMIT))
    advice = Finding(
        "ladder-misses-data",
        "The data hold more than this ladder, such as port extensions or parasitics, so its values "
        "are biased.",
        "For a circuit that follows the data, use {function.cascade}.",
        *lumped_cures(sweep),
    )
    return LadderFit(
        order=len(branches),
        parts=listed,
        z0=(float(sweep.z0[0]), float(sweep.z0[1])),
        q_at=q_at,
        checks=(
            Check("ladder against data", error, limit, "rms |ΔS|", advice),
            _uncertainty_check(listed),
            *failed_checks(source),
        ),
        notes=(*as_findings(sweep.notes), *_source_notes(source), *_notes(branches, sweep, found)),
        _branches=branches,
        rms=error,
        _data=sweep,
    )


def _plain_ladder(sweep: Sweep, order: int | None, progress: Progress) -> Recovered:
    """The cascade of the degree that the data show or, failing that, of one or two for each arm.

    Here `order` counts arms, whereas the cascade's order counts poles.
    """
    points, cures = lumped_points(sweep.frequency), []
    degrees = [degree for degree in (order, 2 * order) if degree <= MAX_DEGREE] if order else []
    for degree in (None, *degrees):
        found = recover(points, sweep.s, sweep.z0, order=degree, lossy=True, progress=progress)
        if not (found and found.rms <= _NO_LADDER and (arms := len(_branches(found)))):
            continue
        if order in (None, arms):
            return found
        if degree is None:
            cures.append(Call(order=None))
            if found.rms <= max(_OVER_NOISE * found.noise, QUIETEST):
                cause, advice = (
                    "the sweep shows a ladder of {arms:#arm}, not {order}",
                    "Leave {arg.order} out.",
                )
                raise refusal(
                    "wrong-arm-count", cause, advice, *cures, path=sweep.source, arms=arms, order=order
                )
    raise refusal(
        "no-ladder",
        "no plain LC ladder " + ("of {order:#arm} " if order else "") + "was found to give this response",
        "Remove any port extensions, and sweep well into the stop bands. "
        "For other filters, use {function.cascade} or {function.extract}.",
        *cures,
        *lumped_cures(sweep),
        path=sweep.source,
        order=order,
    )


def _branches(found: Recovered) -> Branches:
    """The arms, or none if the cascade has any other section."""
    branches = tuple(section for section in found.sections if isinstance(section, Branch))
    return branches if len(branches) == len(found.sections) else ()


def _pass_band(sweep: Sweep) -> Array:
    """The mask of the points above half of the largest transmitted power."""
    power = abs(sweep.s[:, 1, 0]) ** 2
    return np.asarray(power >= _HALF_POWER * power.max())


def _typical_frequency(sweep: Sweep) -> float:
    """The geometric mean of the outermost half-power points that the sweep shows."""
    edges = sweep.frequency[1:][np.diff(_pass_band(sweep))]
    return math.sqrt(edges[0] * edges[-1]) if len(edges) else float(np.median(sweep.frequency))


def _uncertainty_check(listed: tuple[LadderPart, ...]) -> Check:
    errors = {part.name: (part.uncertainty or 0.0) / part.value for part in listed}
    advice = NO_ADVICE
    if names := [name for name, error in errors.items() if not error <= _LARGEST_ERROR]:
        cause = "The data do not determine {parts}."
        advice = Finding("parts-undetermined", cause, "Sweep wider, or with less noise.", parts=names)
    return Check("values decided", max(errors.values()), _LARGEST_ERROR, "largest relative error", advice)


def _source_notes(source: Source) -> Iterator[Finding]:
    if isinstance(source, CouplingMatrix | RationalModel):
        cause = "A model has no noise, so the standard errors leave out that of the data behind it."
        yield Finding("ladder-from-model", cause)


def _notes(branches: Branches, sweep: Sweep, found: Recovered) -> Iterator[Finding]:
    if len({len(parts(branch)) for branch in branches}) > 1 or len(parts(branches[0])) > 2:
        text = "Other ladders may have exactly this response, so the filter may be built of other values."
        yield Finding("equivalent-ladders", text)
    # Short lines at the ports fit well as extra arms or as changed values, so a pass does not exclude them.
    points, ends = lumped_points(sweep.frequency[_pass_band(sweep)]), {1: 0, len(branches): 1}
    for arm, port in ends.items() if len(branches) > 1 else ():
        alone = scattering([branches[arm - 1]], points, sweep.z0[[port, port]])
        if abs(alone[:, 0, 0]).max() < _SLIGHT:
            yield Finding(
                "slight-end-arm",
                "Arm {arm} is so slight that it may be a port extension or a solder pad at port {port}.",
                "If so, the next arm's value holds some of that too: de-embed the line, and try again.",
                arm=arm,
                port=port + 1,
            )
    misfit = found.fit.misfit
    if clear_model_error(misfit):
        yield Finding(
            "ladder-above-noise",
            "The error is above the data's noise, as port extensions or parasitics would make it, so the "
            "values may be off by several times their standard errors.",
            rms=misfit.rms,
            noise=misfit.noise,
        )
