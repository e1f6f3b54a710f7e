"""From the explanations of a sweep to a result: its checks and its findings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.estimation.agreement import mismatch_note
from synth.estimation.port_extension import TERMS, PortExtension
from synth.estimation.weighting import with_samples
from synth.refining.estimates import combinations, parts_list, sure_strays
from synth.refining.faults import Explanation, Ranking
from synth.refining.model import BenchFit, data_check
from synth.refining.parts import STRAYS, Kind
from synth.refining.result import FittedPart, Refinement
from synth.refining.schematic import Schematic, with_unit
from synth.simulate.comparison import cable_checks, expected_errors, rejection_check

USUAL_LIMIT = 0.01
_DECISIVE = 10.0  # The odds by which the wrong part must beat any other that could stand in for it.
_MOST_STRAY = 8.0  # Times the usual size: at 100 MHz, 1.6 pF across a coil or 6 nH in a capacitor's leads.
_GONE = 8.0  # A part that is off by this factor is missing or shorted, or has the wrong unit.
_REVERSED = 3.0  # The factor in error by which the other order of the ports must win.
_LOSSY = 3.0  # A part with so many times the usual loss is named.
_MOST_NAMED = 6  # Wrong parts that get a finding, and parts in a combination that is spelled out.


def judged(found: Ranking, data: Sweep, path: str, limit: float, notes: Sequence[Finding]) -> Refinement:
    """The result for the plausible explanations of a sweep by the netlist in a file."""
    best = found[0][0]
    model, unseen, strays = best.fit.model, combinations(best), sure_strays(best)
    plain = with_samples(best.fit, replace(model.samples, emphasis=None))
    feeds = tuple(model.samples.cables(model.split(plain.x)[1], model.parts.reference))
    checks, parts = _fit_checks(plain, feeds, limit), parts_list(found, set().union(*unseen))
    if not checks[0].passed or sum(part.wrong for part in parts) > 1:
        checks += _reversal(plain) or _another_circuit(parts) * checks[0].passed
    if all(check.passed for check in checks):
        decision, contested = _decision(found)
        checks.append(decision)
        parts = _withdrawn(parts, contested)
        own = [*_part_notes(parts, best, decision.passed), *_lossy_notes(parts), *_unseen_notes(best, unseen)]
        notes = [*own, *notes, *_model_notes(plain, strays)]
    else:
        parts = _withdrawn(parts, {part.name for part in parts})
        notes = [
            Finding("values-not-valid", "The values are only the nearest fit. Do not take them as measured."),
            *notes,
        ]
    return Refinement(
        parts,
        tuple(unseen),
        {kind.name: size for kind, size in strays.items()},
        model.parts.reference,
        feeds,
        data,
        plain.rms,
        plain.misfit.noise,
        tuple(checks),
        tuple(notes),
        plain,
        path,
    )


def _withdrawn(parts: Sequence[FittedPart], names: set[str]) -> tuple[FittedPart, ...]:
    """The parts, of which some are neither blamed nor vouched for."""
    return tuple(replace(x, wrong=False, determined=False) if x.name in names else x for x in parts)


def _fit_checks(fit: BenchFit, feeds: Sequence[PortExtension], limit: float) -> list[Check]:
    """Whether the schematic explains the sweep: in S, in decibels, and with cables that can exist."""
    expected, frequency = expected_errors(fit), fit.model.samples.frequency
    missing = Finding(
        "schematic-misses-data",
        "No values of the schematic fit the sweep. The best fit has its largest error at {worst:.3Hz}.",
        "Look for a part that is missing or miswired, and check which pin is on which port. If the "
        "parts are near self-resonance there, fit a narrower {arg.span}.",
        worst=float(frequency[abs(fit.error).max(axis=0).argmax()]),
    )
    checks = [replace(data_check(fit, limit), name="schematic against data", advice=missing)]
    if expected.is_transmission.any():
        leaking = Finding(
            "schematic-misses-stop-band",
            "The schematic cannot give the measured rejection.",
            "Add the leakage path to the schematic with a rough value, such as a capacitor from input to "
            "output. Or fit a narrower {arg.span}.",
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
        "The fit needs {size} of {kind} at {where}, which is too large for a parasitic.",
        "Look for a part that is missing there. If the parasitic is real, add it to the schematic. If the "
        "sweep goes far beyond the filter's band, fit a narrower {arg.span}.",
        kind=worst.kind.name,
        size=_size(amounts[k], worst.kind),
        where=parts.where(worst),
    )
    return Check("strays", float(shares[k]), _MOST_STRAY, "times the typical parasitic", advice)


def _another_circuit(parts: Sequence[FittedPart]) -> list[Check]:
    """With several parts open or shorted, a large schematic can be nearly any smaller one, in many ways."""
    gone = [x.name for x in parts if x.wrong and abs(np.log(x.value / x.nominal)) > np.log(_GONE)]
    advice = Finding(
        "another-circuit",
        "The schematic fits only with {names} all far from nominal, which makes it a different circuit.",
        "Check that it is the schematic of this filter, and the units of its values.",
        names=gone,
    )
    return [Check("parts far off", len(gone), 1, "number of parts", advice)] * (len(gone) > 1)


def _size(amount: float, kind: Kind) -> str:
    return format_quantity(amount, kind.unit, 2) if kind.unit else f"{amount:.2g}"


def _reversal(fit: BenchFit) -> list[Check]:
    """A filter that was measured backwards looks like one with many wrong parts."""
    model, samples = fit.model, fit.model.samples
    if samples.ports != 2 or samples.slopes is None:
        return []
    entries = tuple((1 - row, 1 - column) for row, column in samples.entries)
    turned = replace(model, samples=replace(samples, entries=entries, slopes=samples.slopes[::-1]))
    backwards, forwards = (each.aligned(model.parts.table[0]).rms for each in (turned, model))
    schematic = model.parts.schematic
    advice = Finding(
        "ports-reversed",
        "The nominal circuit matches the sweep far better with its ports swapped.",
        "If the filter was measured backwards, use {cure}.",
        Call(pins=[schematic.nets[port] for port in schematic.graph.graph["ports"][::-1]]),
    )
    check = Check(
        "order of the ports", forwards / backwards, _REVERSED, "error ratio, as given to swapped", advice
    )
    return [] if check.passed or not backwards < np.inf else [check]


def _decision(found: Ranking) -> tuple[Check, set[str]]:
    """The odds of the likeliest rival that blames other parts; and those at stake, if it is too likely."""
    best, schematic = found[0][0], found[0][0].fit.model.parts.schematic
    needed = best.wrong & (best.linear.gains < -np.log(_DECISIVE))
    rivals = (
        (x, score)
        for x, score in found[1:]
        if (needed & (x.faults != best.faults)).any() and (x.wrong & (x.faults != best.faults)).any()
    )
    rival, score = next(rivals, (best, -np.inf))
    first, second = _blamed(schematic, best, rival), _blamed(schematic, rival, best)
    advice = Finding(
        "wrong-part-undecided",
        "Two explanations fit the sweep about equally well: either {first}, or {second}.",
        "Measure one of these parts separately. If it is right, hold it with {arg.fix}.",
        first=[f"{name} is {value}" for name, value in first.items()],
        second=[f"{name} is {value}" for name, value in second.items()],
    )
    odds = float(np.exp(score))
    check = Check(
        "choice of the wrong part",
        odds,
        1 / _DECISIVE,
        "odds of the runner-up",
        advice if first else NO_ADVICE,
    )
    return check, set() if check.passed else {*first, *second}


def _blamed(schematic: Schematic, one: Explanation, other: Explanation) -> dict[str, str]:
    """The value of each part that is wrong in one explanation, and not so in the other."""
    only, sizes = np.flatnonzero(one.wrong & (one.faults != other.faults)), schematic.fitted(one.fit.x)
    return {
        x.name: with_unit(sizes[k], x.kind)
        for k, x in enumerate(schematic.values)
        if schematic.owner[k] in only
    }


def _part_notes(parts: Sequence[FittedPart], best: Explanation, decided: bool) -> Iterator[Finding]:
    """What is wrong, in words. A crystal's frequency stands for its motional capacitor."""
    schematic = best.fit.model.parts.schematic
    sizes, values = schematic.fitted(best.fit.x), schematic.values
    arms = {values[crystal.capacitor].name: crystal for crystal in schematic.crystals}
    wrong = [part for part in parts if part.wrong]
    if decided and not wrong:
        yield Finding("parts-in-tolerance", "The sweep shows no part beyond its tolerance.")
    for part in wrong[:_MOST_NAMED]:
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


def _lossy_notes(parts: Sequence[FittedPart]) -> Iterator[Finding]:
    """A cracked part or a poor joint may have the right value, and show only in its Q."""
    for part in parts:
        others = [x.q for x in parts if x.kind == part.kind and x is not part and x.q < np.inf]
        if others and _LOSSY * (part.q + 2 * part.q_uncertainty) < np.median(others):
            cause = "{name} has a Q of {q:.0f}, where the median of its kind is {usual:.0f}."
            advice = "Check it, its solder joints, and any part that resonates with it."
            yield Finding(
                "lossy-part", cause, advice, name=part.name, q=part.q, usual=float(np.median(others))
            )


def _unseen_notes(best: Explanation, unseen: Sequence[dict[str, float]]) -> Iterator[Finding]:
    schematic = best.linear.schematic
    unchecked = np.r_[best.linear.unchecked & ~best.wrong & ~schematic.is_loss, False][schematic.owner]
    alone = {name for each in unseen if len(each) == 1 for name in each}
    names = [
        x.name
        for x, is_hidden in zip(schematic.values, unchecked, strict=True)
        if is_hidden or x.name in alone
    ]
    if names := list(dict.fromkeys(names)):
        cause = "The response is insensitive to {names}, so a wrong value there could go undetected."
        yield Finding("parts-unseen", cause, names=names)
    if long := [each for each in unseen if len(each) > _MOST_NAMED]:
        cause = "The sweep cannot separate {names}. For {count:#combination}, nominal values are assumed."
        yield Finding("parts-inseparable", cause, names=sorted(set().union(*long)), count=len(long))
    for each in (each for each in unseen if 1 < len(each) <= _MOST_NAMED):
        up, down = ([name for name, share in each.items() if sign * share > 0] for sign in (1, -1))
        cause = (
            "Raising {up} while lowering {down} hardly changes the response."
            if down
            else "Raising {up} together hardly changes the response."
        )
        yield Finding(
            "parts-inseparable", cause + " That combination is set by the nominal values.", up=up, down=down
        )


def _model_notes(fit: BenchFit, strays: dict[Kind, float]) -> Iterator[Finding]:
    if fit.model.parts.strays:
        sizes = [f"{kind.name} of {_size(size, kind)}" for kind, size in strays.items()]
        cause = "The board's parasitics were fitted, and are in the netlist" + (
            ". These are significant: {sizes}." if sizes else ". No single one is significant."
        )
        yield Finding("strays-fitted", cause, sizes=sizes)
    if fit.model.mismatched:
        yield mismatch_note(fit.model.split(fit.x)[1][:, TERMS:])
    if fit.misfit.mostly_model_error:
        cause = "An rms error of {excess:.2g} remains above the noise. The standard errors allow for it."
        yield Finding("error-above-noise", cause, excess=fit.misfit.excess)
