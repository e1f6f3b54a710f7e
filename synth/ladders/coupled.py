"""A band-pass of equal coils or equal crystals, coupled by capacitors; and what to say when there is none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.darlington.cascade.response import impedance
from synth.darlington.cascade.sections import OTHER_ARM, Arm, Group, parts
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.mask import Mask, Requirement
from synth.data.progress import Progress
from synth.ladders.components import BuildOptions, excess, ranges, series_values
from synth.ladders.coupled_search import MOST_RESONATORS, CoupledSearch, Trial, pass_edges
from synth.ladders.design import SPARE_ORDERS, as_design, real_parts_advice
from synth.ladders.realisation import Built
from synth.ladders.resonators import Resonator
from synth.ladders.result import Crystal, Given, LadderDesign
from synth.ladders.variable import crystal_resonances

_BINDING_DB = 0.05  # A band binds if its margin is this near the least, which is above the optimiser's error.
_COIL_RANGE = 100.0  # A coil is chosen with a reactance within this factor of the source's impedance.
_ROOM = 1.5  # Its parts should be this factor inside what can be bought, since optimisation moves them.
_HEADROOM = 1.3  # Terminations this much above the crystals' own are matched by capacitors alone.
_WIDEST = 0.4  # About this share of the gap between a crystal's two resonances is the most that passes.
_SHIFTS = 200  # So many places in that gap are tried for a band that does not fit where it is.
_TYPICAL = 6  # More crystals than this hardly change which places will do.


def coupled_design(
    mask: Mask,
    options: BuildOptions,
    order: int | None,
    max_order: int,
    progress: Progress,
    *,
    inductance: float | None,
    bvd: Sequence[float] | None,
) -> LadderDesign:
    """The filter of a given order, or of the fewest resonators that meet the mask.

    Shunt resonators are preferred. Those in series are used if their parts are easier to buy, or if the mask
    is so much steeper above the band that they save a resonator.
    """
    if bvd is not None:
        return _design(
            CoupledSearch(mask, Resonator(_crystal(bvd), "series"), options, progress), order, max_order
        )
    arms: list[Arm] = [OTHER_ARM[options.first]] if options.first else ["shunt", "series"]
    filters = [
        CoupledSearch(mask, Resonator(Given("L", inductance), arm), options, progress)
        if inductance
        else _with_best_coil(mask, arm, options, progress)
        for arm in arms
    ]
    designs, errors = [], []
    for each in sorted(filters, key=lambda each: each.estimate + (each.resonator.arm == "series")):
        try:
            designs.append(_design(each, order, max_order))
        except InputError as error:
            errors.append(error)
        if designs and designs[-1].passed and excess(designs[-1]._branches) <= 1:
            break
    if not designs:
        raise errors[0]
    return min(
        designs, key=lambda found: (0 if found.passed else found.checks[0].value, excess(found._branches))
    )


def _with_best_coil(mask: Mask, arm: Arm, options: BuildOptions, progress: Progress) -> CoupledSearch:
    """Of the coils whose capacitors can be bought, the one whose reactance is nearest the source's."""
    usual = options.z0 / (2 * math.pi * math.sqrt(math.prod(pass_edges(mask))))
    coils = series_values("E12", usual / _COIL_RANGE, usual * _COIL_RANGE).tolist()
    coils.sort(key=lambda coil: abs(math.log(coil / usual)))
    plain = replace(options, response="chebyshev")
    filters = []
    for coil in coils:
        filters.append(CoupledSearch(mask, Resonator(Given("L", coil), arm), plain, progress))
        if _awkwardness(filters[-1]) <= 1:
            break
    return CoupledSearch(mask, min(filters, key=_awkwardness).resonator, options, progress)


def _awkwardness(found: CoupledSearch) -> float:
    """The factor, from 1 up, by which the starts' parts are too near what cannot be bought."""
    starts = found.starts(found.guess)
    if len(starts) < len(found.prototypes(found.guess)):
        return math.inf
    return round(max(1.0, _ROOM * max(excess(branches) for _, branches in starts)), 2)


def _crystal(model: Sequence[float]) -> Crystal:
    crystal_resonances(model[:3] if len(model) == 4 and 0 <= model[3] < math.inf else model)
    inductance, motional, static, resistance = map(float, (*model, 0.0)[:4])
    branch = Group("series", (Given("L", inductance, resistance / inductance), Given("C", motional)))
    return Crystal("parallel", (branch, Given("C", static)))


def _design(found: CoupledSearch, order: int | None, max_order: int) -> LadderDesign:
    if (order or 0) > MOST_RESONATORS:
        cause, advice = "the coupled form has at most {most} resonators", "Leave {arg.order} out."
        raise refusal("too-many-resonators", cause, advice, Call(order=None), most=MOST_RESONATORS)
    if not (order or found.estimate <= MOST_RESONATORS + 1) and found.starts(found.guess):
        raise _too_steep(found, None, max_order)
    first = found.trial(order) if order else found.least()
    if first is None:
        raise (
            _unsuitable_crystal(found, order or found.guess)
            if _resonances(found)
            else _unsuitable_coil(found)
        )
    if not order and not (first.passed and first.order <= max_order):
        raise _too_steep(found, first, max_order)
    last = order or min(first.order + SPARE_ORDERS, max_order, MOST_RESONATORS)
    tried = []
    for trial in filter(None, map(found.trial, range(first.order, last + 1))):
        for ladder in found.ladders(trial):
            if ladder.passed:
                return _result(found, trial, ladder, first.order)
            tried += [ladder] * (trial is first)
    return _result(found, first, min(tried, key=lambda ladder: ladder.shortfall_db), first.order)


def _result(found: CoupledSearch, trial: Trial, ladder: Built, least: int) -> LadderDesign:
    band = str(found.mask.bands[ladder.margins.argmin()])
    if trial.passed:
        advice = real_parts_advice(band, ladder, found.options.components)
    else:
        text = "At this order the ladder misses {band}, even with ideal parts."
        advice = Finding("too-few-arms", text, "Leave {arg.order} out.", Call(order=None), band=band)
    passes = trial.checker.passes
    return as_design(
        found.mask,
        ladder,
        found.options,
        found.variable,
        advice,
        least=least,
        notes=list(_notes(found, trial, ladder)),
        binds=trial.factors_db <= np.where(passes, trial.least(True), trial.least(False)) + _BINDING_DB,
        order=trial.order,
        margin_db=trial.margin_db,
        prototype=trial.values[:-1],
        form="coupled",
        zeros=_resonances(found)[1:],
    )


def _notes(found: CoupledSearch, trial: Trial, ladder: Built) -> Iterator[Finding]:
    if not isinstance(found.resonator.element, Crystal):
        yield Finding(
            "resonators-need-tuning",
            "An error of 1 % in L or C detunes a resonator by {share:.0f} % of the bandwidth.",
            "Allow for parasitics, and make each resonator tunable.",
            share=0.5 * found.centre / (found.edges[1] - found.edges[0]),
        )
        return
    # The resistance that the first crystal sees, looking back at the source.
    s, level = np.array(2j * math.pi * found.centre), complex(found.z0[0])
    matched = "L" in ranges(ladder.built)
    for branch in ladder.built[: 1 + matched]:
        own = complex(np.divide(*impedance(branch.element, s)))
        level = level + own if branch.arm == "series" else 1 / (1 / level + 1 / own)
    cause = "The crystals need terminations of {needed:.3Ω}. " + (
        "An LC section at each port matches them to {z0:.3Ω}."
        if matched
        else "A capacitor across each port matches them to {z0:.3Ω}."
    )
    enough = float(f"{_HEADROOM * level.real:.2g}")
    plain = matched and found.resonator.ladder(trial.values, found.edges, (enough, enough))
    advice = (
        "With {arg.z0} at {enough:.3Ω}, no inductor is needed." if plain and "L" not in ranges(plain) else ""
    )
    yield Finding("crystal-terminations", cause, advice, needed=level.real, z0=found.z0[0], enough=enough)


def _too_steep(found: CoupledSearch, best: Trial | None, max_order: int) -> InputError:
    if best and best.passed:
        cause = "the mask needs {order:#resonator}, and the most allowed is {most}"
        advice, cure = "Relax it, or raise {arg.max_order}.", Call(max_order=best.order)
        return refusal("mask-too-steep", cause, advice, cure, order=best.order, most=max_order)
    band = str(found.mask.stops[found.orders.argmax()])
    cause = "no filter of up to {most} such resonators was found that meets both the passband and {band}"
    if _resonances(found):
        advice = "Widen the transition band or relax a limit. The crystal's C0 limits the rejection."
    else:
        advice = "Widen the transition band, relax a limit, or leave {arg.form} out."
    cures = Call(response=None), Call(form=None, inductance=None)
    return refusal(
        "coupled-misses-mask",
        cause,
        advice,
        *cures[: 1 if _resonances(found) else 2],
        most=MOST_RESONATORS,
        band=band,
    )


def _unsuitable_coil(found: CoupledSearch) -> InputError:
    inductance = parts(found.resonator.element)[0].value
    return refusal(
        "coil-does-not-suit",
        "with inductors of {inductance:H}, whose reactance is {reactance:.3Ω}, capacitive coupling cannot "
        "give this bandwidth from a source of {z0:Ω}",
        "Choose an inductor with a reactance nearer that impedance. For a wide band, leave {arg.form} out.",
        Call(form="coupled", inductance=None),
        Call(form=None, inductance=None),
        inductance=inductance,
        reactance=2 * math.pi * found.centre * inductance,
        z0=found.z0[0],
    )


def _unsuitable_crystal(found: CoupledSearch, order: int) -> InputError:
    """Whether the band would fit elsewhere between the crystal's resonances, or nowhere."""
    (low, high), (series, parallel) = found.edges, _resonances(found)
    shifts = np.linspace(series - low, parallel - high, _SHIFTS if parallel - series > high - low else 0)
    usable = [shift for shift in shifts[1:-1].tolist() if found.starts(min(order, _TYPICAL), shift)]
    if not usable:
        return refusal(
            "band-too-wide-for-crystal",
            "the crystal's parallel capacitance puts its two resonances only {gap:.3Hz} apart, which is too "
            "little for a band of {width:.3Hz}",
            "A ladder passes at most about {widest:.2Hz}. Narrow the band, or use a crystal of larger Cm/C0.",
            gap=parallel - series,
            width=high - low,
            widest=_WIDEST * (parallel - series),
        )
    step = 10.0 ** math.floor(math.log10((high - low) / 10))
    moves = [step * math.ceil(usable[len(usable) * k // 20] / step) for k in (1, 4)]
    passes, stops = found.mask.passes, found.mask.stops
    return refusal(
        "band-misses-crystal",
        "the passband starts at {low:.8Hz}, but with this crystal it must start between about {first:.7Hz} "
        "and {last:.7Hz}: capacitors can only pull it up from its series resonance, {series:.8Hz}, and its "
        "parallel resonance puts a transmission zero at {parallel:.8Hz}",
        "Move the bands, or use another crystal.",
        *(Call(pass_bands=_moved(passes, x), stop_bands=_moved(stops, x)) for x in moves),
        low=low,
        first=low + usable[0],
        last=low + usable[-1],
        series=series,
        parallel=parallel,
    )


def _resonances(found: CoupledSearch) -> tuple[float, ...]:
    """A crystal's series and parallel resonances; none for a coil."""
    element = found.resonator.element
    return crystal_resonances([x.value for x in parts(element)]) if isinstance(element, Crystal) else ()


def _moved(bands: Sequence[Requirement], shift: float) -> list[tuple[float, float, float]]:
    return [(low and max(low + shift, 0.0), high + shift, loss) for _, low, high, loss in bands]
