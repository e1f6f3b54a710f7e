"""From the explanations of a sweep to a result: each part with its error, the checks, and the findings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.estimation.least_squares import real_rows
from synth.estimation.model import LEAST_NOISE
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.port_extension import TERMS, PortExtension
from synth.estimation.weighting import with_samples
from synth.refining.faults import Explanation, inseparable, value_errors
from synth.refining.model import BenchFit, data_check, on_board
from synth.refining.parts import STRAYS, Kind
from synth.refining.result import FittedPart, Refinement
from synth.refining.schematic import Schematic, with_unit
from synth.simulate.comparison import cable_checks, expected_errors, mismatch_note, rejection_check

USUAL_LIMIT = 0.01
_DECISIVE = 10.0  # The odds by which the wrong part must beat any other that could stand in for it.
_SURE = 3.0  # Standard errors by which a value must clear its tolerance, or a stray must clear zero.
_MOST_STRAY = 8.0  # Times the usual size: at 100 MHz, 1.6 pF across a coil or 6 nH in a capacitor's leads.
_GONE = 8.0  # A part that is off by this factor is missing or shorted, or has the wrong unit.
# Any board has strays, and some cannot be seen, such as a pad across a capacitor. So unless the data are a
# simulator's, the errors allow for this share of their usual spread.
_HIDDEN = 0.3
_MOST_DOUBT = 0.08  # Such strays excuse no more of a value. Beyond that, their linear model does not hold.
_MOST_NAMED = 6  # Wrong parts that get a finding, and parts in a combination that is spelled out.

_Ranking = Sequence[tuple[Explanation, float]]


class Request(NamedTuple):
    """The arguments of `refine` that its findings speak of."""

    path: str
    tolerance: float
    fix: list[str]
    limit: float


def judged(found: _Ranking, data: Sweep, request: Request, notes: Sequence[Finding]) -> Refinement:
    """The result for the plausible explanations, which come with their log evidence and the best first."""
    best = found[0][0]
    model, schematic = best.fit.model, best.fit.model.parts.schematic
    plain = with_samples(best.fit, replace(model.samples, emphasis=None))
    terms = model.split(plain.x)[1]
    feeds = tuple(model.samples.cables(terms, model.parts.reference))
    checks = _fit_checks(plain, feeds, request.limit)
    combinations = [_by_name(schematic, each) for each in inseparable(best.linear)]
    parts = _parts(found, {name for each in combinations for name in each})
    strays = _strays(best)
    checks += _another_circuit(parts) if checks[0].passed else []
    if all(check.passed for check in checks):
        checks.append(_decision(found))
        notes = [*_part_notes(parts, best, checks[-1].passed), *_unseen_notes(best, combinations), *notes]
        notes += _model_notes(plain, strays)
    else:
        parts = tuple(replace(part, wrong=False, determined=False) for part in parts)
        notes = [
            Finding("values-not-valid", "The values are only the nearest fit, and are not the parts'."),
            *notes,
        ]
    return Refinement(
        parts,
        tuple(combinations),
        {kind.name: size for kind, size in strays.items()},
        model.parts.reference,
        feeds,
        data,
        plain.rms,
        plain.misfit.noise,
        tuple(checks),
        tuple(notes),
        plain,
        request.path,
    )


def _by_name(schematic: Schematic, shares: dict[int, float]) -> dict[str, float]:
    """The relative change of each part in a combination of unknowns."""
    changes = schematic.mixing[:, list(shares)] @ list(shares.values())
    return {x.name: float(change) for x, change in zip(schematic.values, changes, strict=True) if change}


def _fit_checks(fit: BenchFit, feeds: Sequence[PortExtension], limit: float) -> list[Check]:
    """Whether the schematic explains the sweep: in S, in decibels, and with cables that can exist."""
    expected, frequency = expected_errors(fit), fit.model.samples.frequency
    missing = Finding(
        "schematic-misses-data",
        "The schematic cannot explain the sweep, whatever its values. The error is largest at {worst:.3Hz}.",
        "Look for a part that is missing or wired otherwise, and check which pin is on which port. If the "
        "parts resonate by themselves there, fit a narrower {arg.span}.",
        worst=float(frequency[abs(fit.error).max(axis=0).argmax()]),
    )
    checks = [replace(data_check(fit, limit), name="schematic against data", advice=missing)]
    if expected.is_transmission.any():
        leaking = Finding(
            "schematic-misses-stop-band",
            "The schematic cannot give the measured rejection.",
            "Add what leads round the filter, such as a coupling K between coils or the inductance of a "
            "shared ground, with a rough value. Or fit a narrower {arg.span}.",
        )
        checks.append(replace(rejection_check(fit, expected, max(limit / USUAL_LIMIT, 1)), advice=leaking))
    if fit.model.parts.strays and checks[0].passed:
        checks.append(_stray_check(fit))
    if feeds and checks[0].passed:
        mismatch = fit.model.split(fit.x)[1][:, TERMS:] if fit.model.mismatched else None
        found = cable_checks(feeds, (), mismatch, float(np.ptp(frequency)))
        checks.append(max(found, key=lambda check: check.value))
    return checks


def _stray_check(fit: BenchFit) -> Check:
    """Strays may not stand in for parts that the schematic lacks."""
    parts, amounts = fit.model.parts, fit.model.parts.amounts(fit.x)[0]
    shares = abs(amounts) / parts.typical * [each.kind in STRAYS for each in parts.imperfections]
    worst = parts.imperfections[k := int(shares.argmax())]
    advice = Finding(
        "stray-too-large",
        "The schematic needs a {kind} of {size} at {where}, which is too much for a stray.",
        "Look for a part that is missing there. If the stray is real, add it to the schematic. If the sweep "
        "goes far beyond the filter's band, fit a narrower {arg.span}.",
        kind=worst.kind.name,
        size=_size(amounts[k], worst.kind),
        where=parts.where(worst),
    )
    return Check("strays", float(shares[k]), _MOST_STRAY, "times the usual size", advice)


def _another_circuit(parts: Sequence[FittedPart]) -> list[Check]:
    """With several parts open or shorted, a large schematic can be nearly any smaller one, in many ways."""
    gone = [x.name for x in parts if not x.fixed and abs(np.log(x.value / x.nominal)) > np.log(_GONE)]
    advice = Finding(
        "another-circuit",
        "The schematic fits only with {names} all far from their values, which makes it another circuit.",
        "Check that it is the schematic of this filter, and the units of its values.",
        names=gone,
    )
    return [Check("parts far off", len(gone), 1, "count", advice)] * (len(gone) > 1)


def _size(amount: float, kind: Kind) -> str:
    return format_quantity(amount, kind.unit, 2) if kind.unit else f"{amount:.2g}"


def _decision(found: _Ranking) -> Check:
    """The odds of the likeliest rival that blames other parts, where some part is surely wrong."""
    best, schematic = found[0][0], found[0][0].fit.model.parts.schematic
    needed = best.wrong & (best.linear.gains < -np.log(_DECISIVE))
    rivals = (
        (x, score)
        for x, score in found[1:]
        if (needed & (x.faults != best.faults)).any() and (x.wrong & (x.faults != best.faults)).any()
    )
    rival, score = next(rivals, (best, -np.inf))
    first, second = (
        [f"{name} is {with_unit(*value)}" for name, value in _blamed(schematic, one, other).items()]
        for one, other in ((best, rival), (rival, best))
    )
    held = list(_blamed(schematic, rival, best))
    advice = Finding(
        "wrong-part-undecided",
        "The sweep cannot tell which part is wrong: either {first}, or {second}.",
        "Check one of them by itself. If {held} proves right, hold it with {arg.fix}.",
        first=first,
        second=second,
        held=held,
    )
    return Check(
        "choice of the wrong part", float(np.exp(score)), 1 / _DECISIVE, "odds of the next best", advice
    )


def _blamed(schematic: Schematic, one: Explanation, other: Explanation) -> dict[str, tuple[float, str]]:
    """The value and kind of each part that is wrong in one explanation, and not so in the other."""
    only, sizes = np.flatnonzero(one.wrong & (one.faults != other.faults)), schematic.fitted(one.fit.x)
    return {x.name: (sizes[k], x.kind) for k, x in enumerate(schematic.values) if schematic.owner[k] in only}


def _parts(found: _Ranking, undetermined: set[str]) -> tuple[FittedPart, ...]:
    """Each part once, the most surely wrong first and the fixed ones last."""
    best = found[0][0]
    schematic, x = best.fit.model.parts.schematic, best.fit.x
    unmodelled = _unmodelled(best)
    errors = np.hypot(value_errors(found), abs(schematic.mixing) @ unmodelled)
    own = np.hypot(best.posterior.errors[: schematic.count], unmodelled)
    beyond = abs(x[: schematic.count]) - 2 * schematic.usual
    doubt = np.minimum(unmodelled, _MOST_DOUBT)
    wrong = (best.wrong & (beyond > 2 * doubt)) | (beyond > _SURE * own)
    suspicion, qs, sizes = np.r_[best.linear.suspicion(doubt), -1], _qualities(best), schematic.fitted(x)
    parts: dict[str, FittedPart] = {}
    for k in sorted(range(len(sizes)), key=lambda k: -suspicion[schematic.owner[k]]):
        (name, kind, nominal, *_), fixed = schematic.values[k], bool(schematic.owner[k] < 0)
        size, error = float(sizes[k]), float(abs(sizes[k]) * errors[k])
        flags = not fixed and bool(wrong[schematic.owner[k]]), not fixed and name not in undetermined, fixed
        parts.setdefault(
            name, FittedPart(name, kind, nominal, size, error, *qs.get(k, (np.inf, np.inf)), *flags)
        )
    return tuple(parts.values())


def _unmodelled(best: Explanation) -> Array:
    """What strays and mismatch that are too small to have been fitted add to each unknown's error."""
    fit, count = best.fit, len(best.wrong)
    if fit.model.parts.strays:
        return np.zeros(count)
    board = on_board(fit)
    (own, ports), (spreads, port_spreads) = map(
        board.model.split, (real_rows(board.model(board.x)[1]()), board.model.table[1])
    )
    # Each kind's level, and the couplings: a factor on a stray of nothing changes nothing.
    first = len(fit.model.parts.table.T)
    live = first + np.flatnonzero(own[first:].any(axis=1))
    groups = {"strays": Nuisance(own[live], spreads[live])} if len(live) else {}
    if board.model.mismatched:
        groups["mismatch"] = Nuisance(np.concatenate(ports[:, TERMS:]), port_spreads[:, TERMS:].ravel())
    if not groups:
        return np.zeros(count)
    least = _HIDDEN * (fit.rms > LEAST_NOISE)
    allowance = Allowance.of(best.posterior, groups, lambda _: best.posterior.variance, least)
    return np.sqrt((allowance.errors[:count] ** 2 - best.posterior.errors[:count] ** 2).clip(0))


def _amounts(best: Explanation) -> tuple[Array, Array]:
    """Each imperfection, and its standard error."""
    amounts, slopes = best.fit.model.parts.amounts(best.fit.x)
    slopes = slopes.toarray()
    covariance = best.posterior.covariance[: len(slopes), : len(slopes)]
    return amounts, np.sqrt((covariance @ slopes * slopes).sum(axis=0).clip(0))


def _qualities(best: Explanation) -> dict[int, tuple[float, float]]:
    """Q and its error, by each part's place. The error is infinite where the loss may as well be none."""
    return {
        place: (float(1 / loss), float(error / loss**2) if loss > 2 * error else np.inf)
        for (kind, place, _), loss, error in zip(
            best.fit.model.parts.imperfections, *_amounts(best), strict=True
        )
        if loss > 0 and kind not in STRAYS
    }


def _strays(best: Explanation) -> dict[Kind, float]:
    """Of each kind of stray, the median size of those that the sweep surely shows."""
    found: dict[Kind, list[float]] = {}
    for each, amount, error in zip(best.fit.model.parts.imperfections, *_amounts(best), strict=True):
        if each.kind in STRAYS and abs(amount) > _SURE * error:
            found.setdefault(each.kind, []).append(abs(amount))
    return {kind: float(np.median(sizes)) for kind, sizes in found.items()}


def _part_notes(parts: Sequence[FittedPart], best: Explanation, decided: bool) -> Iterator[Finding]:
    """What is wrong, in words. A crystal's frequency stands for its motional capacitor."""
    schematic = best.fit.model.parts.schematic
    sizes, values = schematic.fitted(best.fit.x), schematic.values
    arms = {values[crystal.capacitor].name: crystal for crystal in schematic.crystals}
    wrong = [part for part in parts if part.wrong]
    if not wrong:
        yield Finding("parts-in-tolerance", "The sweep shows no part beyond its tolerance.")
    for part in wrong[: _MOST_NAMED * decided]:
        if part.name in arms:
            coil, capacitor, _ = arms[part.name]
            built = (sizes[coil] * sizes[capacitor]) ** -0.5 / (2 * np.pi)
            meant = (values[coil].nominal * part.nominal) ** -0.5 / (2 * np.pi)
            cause = "The crystal {coil}, {name} resonates at {built:.8Hz}, and not at {meant:.8Hz}."
            yield Finding(
                "wrong-crystal", cause, coil=values[coil].name, name=part.name, built=built, meant=meant
            )
            continue
        yield Finding(
            "wrong-part",
            "{name} is {built}, {change:+.1%} from its nominal {meant}.",
            name=part.name,
            built=with_unit(part.value, part.kind),
            meant=with_unit(part.nominal, part.kind),
            change=part.value / part.nominal - 1,
        )


def _unseen_notes(best: Explanation, combinations: Sequence[dict[str, float]]) -> Iterator[Finding]:
    schematic, unchecked = best.fit.model.parts.schematic, np.flatnonzero(best.linear.unchecked & ~best.wrong)
    names = [
        value.name
        for value, owner in zip(schematic.values, schematic.owner, strict=True)
        if owner in unchecked
    ]
    if names := list(
        dict.fromkeys([*names, *(name for each in combinations if len(each) == 1 for name in each)])
    ):
        cause = "The sweep says little of {names}. Such a part could be wrong without showing."
        yield Finding("parts-unseen", cause, names=names)
    if long := [each for each in combinations if len(each) > _MOST_NAMED]:
        cause = "The sweep cannot separate {names}. The nominal values decide {count:#combination} of them."
        yield Finding("parts-inseparable", cause, names=sorted(set().union(*long)), count=len(long))
    for each in (each for each in combinations if 1 < len(each) <= _MOST_NAMED):
        up, down = ([name for name, share in each.items() if sign * share > 0] for sign in (1, -1))
        cause = (
            "The sweep cannot separate a rise of {up} from a fall of {down}."
            if down
            else "The sweep cannot see a rise of {up} together."
        )
        yield Finding("parts-inseparable", cause + " The nominal values decide there.", up=up, down=down)


def _model_notes(fit: BenchFit, strays: dict[Kind, float]) -> Iterator[Finding]:
    if fit.model.parts.strays:
        sizes = [f"{kind.name} of {_size(size, kind)}" for kind, size in strays.items()]
        cause = "The board's strays were fitted, and are in the netlist" + (
            ". The sweep surely shows: {sizes}." if sizes else ". The sweep does not single out any one."
        )
        yield Finding("strays-fitted", cause, sizes=sizes)
    if fit.model.mismatched:
        yield mismatch_note(fit.model.split(fit.x)[1][:, TERMS:])
    if fit.misfit.mostly_model_error:
        cause = "An rms error of {excess:.2g} is left beyond the noise. The parts' errors allow for it."
        yield Finding("error-above-noise", cause, excess=fit.misfit.excess)
