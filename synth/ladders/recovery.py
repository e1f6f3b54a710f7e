"""The ladder behind a sweep: input validation, the search, and the result with its checks and notes.

`selection` finds the arms from textbook starts, behind cables. For a ladder that is like none of those,
Darlington's cascade synthesis gives the start.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.darlington.cascade.identification import MAX_DEGREE, clear_model_error, likely_poles
from synth.darlington.cascade.recovery import fewest_points, recover
from synth.darlington.cascade.response import lumped_points
from synth.darlington.cascade.sections import Branch, parts
from synth.darlington.sources import (
    Source,
    failed_checks,
    gain_refusal,
    is_lossless,
    lumped_cures,
    model_cures,
    reciprocal_sweep,
)
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.progress import Progress
from synth.data.sweep import Sweep, as_sweep
from synth.estimation.agreement import STOP_BAND_LIMIT, stop_band_error
from synth.estimation.cables import Cabled, without_cables
from synth.estimation.choice import EXACT, SLIGHT, decided_check, is_settled
from synth.estimation.noise import QUIETEST, NoiseMeter
from synth.estimation.samples import measured
from synth.estimation.thinning import informative_samples
from synth.estimation.weighting import ErrorModel
from synth.ladders.arms import Arms
from synth.ladders.fitted_parts import FittedParts, as_built
from synth.ladders.model import ArmsFit
from synth.ladders.result import LadderFit, fed_response
from synth.ladders.selection import NO_LADDER, Search, is_regular
from synth.ladders.starts import band_edges, shapes
from synth.rational.model import RationalModel
from synth.rational.one_path import OnePath

# By default this rms error passes: for ideal parts, and for lossy ones, which have parasitics too.
_IDEAL_LIMIT, _REAL_LIMIT = 2e-3, 0.025
_OVER_NOISE, _MOST_LIMIT = 2.0, 0.05  # So does this multiple of the noise, up to −26 dB.
_MOST_GAIN = 1.06  # Half a decibel, which a poor calibration may leave.
_JUDGED = 4.0  # Gain and reciprocity are judged up to this multiple of the filter's top edge.
_SCANNED = 200  # The most samples in which the degree is sought.
_STOPPED = 0.5  # In a stopband, the transmission is below this share of its peak.
_FAINTEST = 1e-3  # A two-port that passes less has no passband in the sweep.
_LOW_DEGREE = 10  # Up to this degree the cascade synthesis is quick.
_CLEAN = 1e-5  # Data with less noise come from a simulator.
_NOISE_PEAKS = 4.0  # The largest gain may be so many times the noise above the true one.


@np.errstate(all="ignore")
def from_sweep(
    source: Source, *, order: int | None, q_at: float | None, limit: float | None, progress: Progress
) -> LadderFit:
    """The ladder that fits best, with the loss that the data show, and the standard errors of its values."""
    sweep = _validated(source, order)
    found = _ladder_of_order(sweep, order, limit or _REAL_LIMIT, progress)
    fit, z0, q_at = found.fit, (float(sweep.z0[0]), float(sweep.z0[1])), q_at or found.shape.centre
    data, listed = without_cables(sweep, found.shape.centre, fit.ports), found.listed(q_at)
    inside = sweep.frequency <= fit.model.samples.frequency[-1]
    response = fed_response(found.branches, found.feed_lines, z0, sweep.frequency[inside])
    error = rms((response - data.s[inside])[:, measured(sweep)])
    if limit is None:
        least = _REAL_LIMIT if any(part.q < math.inf for part in listed) else _IDEAL_LIMIT
        limit = float(np.clip(_OVER_NOISE * fit.plain.noise, least, _MOST_LIMIT))
    main = {x.name: (x.precision or 0.0) / x.value for x in compress(listed, found.main)}
    advice = Finding(
        "ladder-misses-data",
        "The ladder does not fit the data, so its values are biased. A common cause is coupling between "
        "parts, which is not modelled.",
        "For a circuit that follows the data, use {function.cascade}.",
        *_other_methods(sweep),
    )
    return LadderFit(
        order=found.order,
        parts=listed,
        z0=z0,
        q_at=q_at,
        checks=(
            Check("ladder against data", error, limit, "rms |ΔS|", advice),
            decided_check(main),
            *(() if order else _reach_checks(found, sweep)),
            *failed_checks(source),
        ),
        notes=(*as_findings(sweep.notes), *_data_notes(source, sweep), *_notes(found, sweep, error <= limit)),
        _branches=found.branches,
        rms=error,
        kind=found.shape.kind,
        span=(float(sweep.frequency[0]), float(sweep.frequency[inside][-1])),
        extensions=tuple(fit.model.samples.extensions(fit.ports)),
        feed_lines=found.feed_lines,
        _data=data,
        _ideal=found.ideal,
    )


def _validated(source: Source, order: int | None) -> Sweep:
    """The two-port above DC. Unlike the lossless syntheses, a ladder takes one path and a little gain."""
    if isinstance(source, CouplingMatrix | RationalModel):
        return reciprocal_sweep(source, (2,), fewest_points(order))
    sweep = as_sweep(source)
    if sweep.ports != 2:
        return reciprocal_sweep(sweep, (2,), fewest_points(order))
    if path := OnePath.of(sweep):
        sweep = replace(sweep, s=sweep.s * ~path.undriven)
    present, above = measured(sweep), sweep.frequency > 0
    if above.sum() < fewest_points(order):  # That is refused, whatever the values are.
        return reciprocal_sweep(replace(sweep, s=0 * sweep.s), (2,), fewest_points(order))
    if not (present.diagonal().any() and (present[0, 1] or present[1, 0])):
        raise refusal(
            "entries-not-measured",
            "fitting a ladder needs the transmission and at least one reflection",
            "Save S11 and S21, or use {function.fit}, which takes any S-parameters.",
            *model_cures(sweep),
            path=sweep.source,
        )
    sweep = replace(sweep, frequency=sweep.frequency[above], s=sweep.s[above])
    # Far above the filter's edges a calibration may be at its worst, and the ladder need not hold there.
    near = sweep.frequency <= _JUDGED * band_edges(Cabled.of(sweep, 1.0))[1][:2][-1]
    near[: fewest_points(order)] = True
    f, gains = sweep.frequency[near], _gains(sweep.s[near])
    both = np.where(present, sweep.s, sweep.s.mT)[near]
    if gains.max() > _MOST_GAIN + _NOISE_PEAKS * np.sqrt(NoiseMeter(f).power(gains[None])[0]):
        raise gain_refusal(gains.max(), f[gains.argmax()], sweep.source)
    # The other refusals are those of the lossless syntheses, given the sweep without its gain.
    reciprocal_sweep(replace(sweep, frequency=f, s=both / max(_gains(both).max(), 1)), (2,), 0)
    return sweep


def _gains(s: Array) -> Array:
    """The largest singular value at each frequency."""
    power, determinant = (abs(s) ** 2).sum(axis=(1, 2)) / 2, s[:, 0, 0] * s[:, 1, 1] - s[:, 0, 1] * s[:, 1, 0]
    return np.asarray(np.sqrt(power + np.sqrt(abs(power**2 - abs(determinant) ** 2))))


def _ladder_of_order(sweep: Sweep, order: int | None, limit: float, progress: Progress) -> FittedParts:
    """The ladder that the sweep shows or, if that is poor, the best with `order` arms."""
    found = _best_ladder(sweep, None, limit, progress)
    cures = [Call(order=None)] if found else []
    if order and not (found and found.order == order):
        if found and is_settled(found.fit) and (found.fit.rms <= QUIETEST or _depth(sweep) <= _STOPPED):
            cause, advice = "the sweep shows a ladder of {arms:#arm}, not {order}", "Leave {arg.order} out."
            raise refusal(
                "wrong-arm-count", cause, advice, *cures, path=sweep.source, arms=found.order, order=order
            )
        found = _best_ladder(sweep, order, limit, progress)
    if found is None:
        raise _no_ladder(sweep, order, cures)
    return found


def _no_ladder(sweep: Sweep, order: int | None, cures: list[Call]) -> InputError:
    return refusal(
        "no-ladder",
        "no plain LC ladder " + ("of {order:#arm} " if order else "") + "was found that fits this response",
        "Sweep from the passband well into the stopbands. "
        "For other filters, use {function.cascade} or {function.extract}.",
        *cures,
        *_other_methods(sweep),
        path=sweep.source,
        order=order,
    )


def _other_methods(sweep: Sweep) -> list[Call]:
    """The call of `cascade` if it takes this sweep, and else that of `fit`."""
    try:
        return lumped_cures(reciprocal_sweep(sweep, (2,), 0))
    except InputError:
        return model_cures(sweep)


def _best_ladder(sweep: Sweep, order: int | None, limit: float, progress: Progress) -> FittedParts | None:
    """The best over the shapes that the sweep may have, or None if even that says nothing of it."""
    if abs(sweep.s[:, [0, 1], [1, 0]]).max() < _FAINTEST:
        return None
    z0, load = float(sweep.z0[0]), float(sweep.z0[1] / sweep.z0[0])
    starts_passing, edges = band_edges(Cabled.of(sweep, 1.0))
    searches = [
        Search(Cabled.of(sweep, x.centre), x, load, order, progress) for x in shapes(starts_passing, edges)
    ]
    found = []
    for search in searches:
        found.append((search.run(limit), search))
        if is_settled(found[-1][0]):
            break
    # A shape with two edges explains more of the sweep, so it may fit somewhat worse.
    fit, search = next(x for x in found if x[0].plain.rms <= _OVER_NOISE * min(y.plain.rms for y, _ in found))
    whole = fit.model.samples.frequency[-1] == sweep.frequency[-1] and fit.plain.rms <= limit
    if not (whole and _is_explained(fit)) and _suits_cascade(sweep, fit, limit, len(edges)):
        for arms, losses in _cascades(sweep, order, search.shape.centre, progress):
            other = search.run_from(arms, losses, limit)
            simpler = is_settled(other) and (other.size <= fit.size or not whole)
            fit = other if simpler or _OVER_NOISE * other.plain.rms < fit.plain.rms else fit
            if fit is other and is_settled(fit):
                break
    return FittedParts(as_built(fit), search.shape, z0) if fit.plain.rms <= NO_LADDER else None


def _is_explained(fit: ArmsFit) -> bool:
    """Whether the cascade synthesis has nothing to add: it knows no feed lines, and no better than noise."""
    misfit = fit.misfit
    quiet = fit.rms <= EXACT or not (clear_model_error(misfit) or misfit.excess > _OVER_NOISE * misfit.noise)
    return fit.model.feeds or (quiet and is_regular(fit.arms))


def _suits_cascade(sweep: Sweep, fit: ArmsFit, limit: float, edges: int) -> bool:
    """The synthesis needs every entry, takes cables for arms, and is slow at a high degree.

    So it is for a simulator's data, for more bands than the textbook ladders have, and for a low degree.
    """
    if not measured(sweep).all():
        return False
    simulated = is_lossless(sweep) or (fit.plain.noise < _CLEAN and fit.plain.rms < SLIGHT)
    if simulated or (edges > 2 and fit.plain.rms > limit):
        return True
    chosen = informative_samples(sweep.s, _SCANNED)
    scan = likely_poles(lumped_points(sweep.frequency[chosen]), sweep.s[chosen], _LOW_DEGREE)
    return not all(clear_model_error(poles.misfit) for poles in scan)


def _cascades(
    sweep: Sweep, order: int | None, reference: float, progress: Progress
) -> Iterator[tuple[Arms, Array]]:
    """The plain ladders that the cascade synthesis finds, each with its capacitors' 1/Q and its coils'.

    Its order counts poles, of which an arm has one or two.
    """
    points = lumped_points(sweep.frequency)
    for degree in [x for x in (order, 2 * order) if x <= MAX_DEGREE] if order else [None]:
        found = recover(points, sweep.s, sweep.z0, order=degree, lossy=True, progress=progress)
        sections = found.sections if found and found.rms <= NO_LADDER else ()
        branches = [x for x in sections if isinstance(x, Branch)]
        arms = Arms.from_branches(branches, float(sweep.z0[0]), reference)
        if len(arms) and len(branches) == len(sections) and order in (None, len(arms)):
            rates = ([x.dissipation for x in parts(sections) if x.kind == kind] or [0] for kind in "CL")
            yield arms, np.array([np.mean(x) for x in rates]) / (2 * math.pi * reference)


def _depth(sweep: Sweep) -> float:
    """The least transmission, over its peak."""
    through = abs(sweep.s[:, [0, 1], [1, 0]]).max(axis=1)
    return float(through.min() / through.max())


def _reach_checks(found: FittedParts, sweep: Sweep) -> Iterator[Check]:
    """A failed check if the sweep stays in the passband, where a few arms can stand in for many."""
    share = _depth(sweep)
    if share > _STOPPED and found.order > 2 and found.fit.rms > QUIETEST:
        cause = "The sweep does not reach a stopband, so the number of arms cannot be determined."
        advice = Finding("no-stop-band", cause, "Sweep wider, or give {arg.order} if it is known.")
        yield Check("stop band reached", share, _STOPPED, "least |S21| over its peak", advice)


def _data_notes(source: Source, sweep: Sweep) -> Iterator[Finding]:
    if isinstance(source, CouplingMatrix | RationalModel):
        cause = "A model has no noise, so the standard errors exclude the noise of the original data."
        yield Finding("ladder-from-model", cause)
    if not measured(sweep).diagonal().all():
        cause = "Only one port's reflection was measured, so the values near the other port are less certain."
        yield Finding("one-reflection", cause, "Measure all four S-parameters for smaller errors.")


def _notes(found: FittedParts, sweep: Sweep, holds: bool) -> Iterator[Finding]:
    fit, samples = found.fit, found.fit.model.samples
    if holds and (top := samples.frequency[-1]) < sweep.frequency[-1]:
        cause = "The ladder fits up to {top:.3Hz}. Above that, package or fixture parasitics dominate."
        yield Finding("package-takes-over", cause, top=float(top))
    yield from found.equivalence_notes()
    for port in np.flatnonzero(found.pads).tolist():
        cause = (
            "Arm {arm} is taken as a lead or a solder pad at port {port}, and is not counted in the order."
        )
        yield Finding("slight-end-arm", cause, arm=port * (found.order + 1), port=port + 1)
    if lines := found.feed_lines:
        yield Finding(
            "feed-lines",
            "Feed lines of {ohms:.3Ω} with delays of {delays:.3s} were fitted, and are in the netlist.",
            ohms=[line.impedance for line in lines],
            delays=[line.delay for line in lines],
        )
    if clear_model_error(misfit := fit.plain):
        yield Finding(
            "ladder-above-noise",
            "The fit error is above the noise, so the filter or the fixture has effects that are not "
            "modelled. The standard errors allow for that, but another ladder may fit as well.",
            rms=misfit.rms,
            noise=misfit.noise,
        )
        if (decibels := stop_band_error(ErrorModel.of(samples, fit.error), fit.error)) > STOP_BAND_LIMIT:
            cause = "The fitted rejection is off by {decibels:.2g} dB. Signal may leak past the filter."
            yield Finding("stop-band-missed", cause, decibels=decibels)
