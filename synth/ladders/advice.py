"""What to say of a design that is hard to build, and which other design to advise.

A cure is given only once it has been run, and has led to a better ladder.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from synth.data.errors import InputError
from synth.data.findings import Call, Finding
from synth.ladders.components import SMALLEST, WIDEST_SPREAD, excess, ranges
from synth.ladders.result import LadderDesign

Rerun = Callable[[Call], LadderDesign]  # The design with some of its arguments changed.

_ALL_POLE = ("chebyshev", "butterworth")  # Bessel's is chosen for its delay, which traps would spoil.
_LONG = 8  # From this order on, an elliptic ladder is tried beside an all-pole one.
_FAR_LESS = 0.7  # It is advised if it needs at most this share of the order.
_EASIER = 3.0  # Parts that still cannot be bought are advised only if they come nearer by this factor.
_ANY_ORDER = {"order": None, "max_order": None}
# The refusals whose cures may fail for another reason, and so are run first.
_DOUBTFUL = ("coil-does-not-suit", "band-misses-crystal", "coupled-misses-mask", "bessel-too-gentle")


def advised(rerun: Rerun, *, crystal: bool, fixed: bool) -> LadderDesign:
    """The design as it was asked for, with notes on any better one.

    It may be made from a `crystal`. If the user has `fixed` its order, no lower one is advised.
    """
    try:
        found = rerun(Call())
    except InputError as error:
        raise _with_tried_cures(error, rerun, crystal) from None
    notes = [*(_scaled_crystal(found, rerun) if crystal else ()), *_awkward(found, rerun, crystal)]
    if not (crystal or notes or fixed):
        notes += _long(found, rerun) if found.form == "direct" else _other_resonators(found, rerun)
    return replace(found, notes=(*notes, *found.notes))


def _working(cures: Iterable[Call], rerun: Rerun) -> Iterator[tuple[Call, LadderDesign]]:
    """Each cure whose design meets the mask, with that design."""
    for cure in cures:
        with suppress(InputError):
            if (found := rerun(cure)).passed:
                yield cure, found


def _with_tried_cures(error: InputError, rerun: Rerun, crystal: bool) -> InputError:
    """A refusal without the cures that fail, or with another form or response that meets the mask."""
    finding = error.finding
    if finding.code in _DOUBTFUL:
        return InputError(finding.with_cures(*(cure for cure, _ in _working(finding.cures, rerun))))
    steep = finding.code == "mask-too-steep" and finding.values.get("response") in _ALL_POLE
    others = [Call(form="coupled")] if crystal else [Call(response="elliptic")] * steep
    for cure, found in _working(others, rerun):
        text = "{advice} With {other}, order {order} meets the mask."
        more = Finding(
            "other-design",
            "",
            text,
            *finding.cures,
            cure,
            advice=finding.advice,
            other=cure,
            order=found.order,
        )
        return InputError(finding.with_advice_of(more))
    return error


def _long(found: LadderDesign, rerun: Rerun) -> Iterator[Finding]:
    if found.order < _LONG or found.approximation not in _ALL_POLE:
        return
    for cure, other in _working([Call(response="elliptic", **_ANY_ORDER)], rerun):
        if other.order <= _FAR_LESS * found.order and excess(other._branches) <= 1:
            yield Finding(
                "elliptic-is-shorter",
                "An elliptic ladder meets this mask at order {order}, with {parts:#part} in place of {own}.",
                "Try {cure}.",
                cure,
                order=other.order,
                parts=len(other.parts),
                own=len(found.parts),
            )


def _other_resonators(found: LadderDesign, rerun: Rerun) -> Iterator[Finding]:
    """Shunt resonators are steeper below the band, and series ones above it."""
    shunt = found.parts[0].position == "series"
    for cure, other in _working([Call(first="shunt" if shunt else "series", **_ANY_ORDER)], rerun):
        if other.order < found.order and excess(other._branches) <= 1:
            text = "With {arm} resonators, order {order} meets the mask."
            yield Finding(
                "fewer-resonators",
                text,
                "Try {cure}.",
                cure,
                arm="series" if shunt else "shunt",
                order=other.order,
            )


def _scaled_crystal(found: LadderDesign, rerun: Rerun) -> Iterator[Finding]:
    if found.form == "direct":
        cure = Call(form="coupled", first=None, **_ANY_ORDER)
        cause = (
            "The arms are impedance-scaled copies of the resonator and of its dual, so this ladder cannot be "
            "built from the resonator as given."
        )
        try:
            cures = [cure] * rerun(cure).passed
            advice = "For a ladder of identical crystals, use {cure}." if cures else ""
            yield Finding("crystal-is-scaled", cause, advice, *cures)
        except InputError as error:
            advice = "A ladder of identical crystals (the coupled {arg.form}) is not possible: {reason}"
            yield Finding("crystal-is-scaled", cause, advice, reason=error.finding.cause)


def _awkward(found: LadderDesign, rerun: Rerun, crystal: bool) -> Iterator[Finding]:
    own = excess(found._branches)
    if own <= 1 or (crystal and found.form == "direct"):
        return
    cause, faults = "Some parts cannot be bought: {faults}.", list(_faults(found))
    options = []
    for cure, other in _working([] if crystal else _other_forms(found), rerun):
        if other.form == "coupled":
            coil = next(part.value for part in other.parts if part.kind == "L")
            cure = Call(**cure.arguments | {"inductance": coil})
        options.append((excess(other._branches), cure))
        if options[-1][0] <= 1:
            break
    least, best = min(options, key=lambda option: option[0], default=(own, Call()))
    if least <= max(1, own / _EASIER):
        advice = "For practical values, use {cure}." if least <= 1 else "For less extreme values, use {cure}."
        yield Finding("parts-cannot-be-bought", cause, advice, best, faults=faults)
    else:
        advice = (
            "No other form of ladder was found with more practical values. "
            "Relax the mask, change {arg.z0}, or design a cavity or line filter with {function.design}."
        )
        yield Finding("parts-cannot-be-bought", cause, advice, faults=faults)


def _other_forms(found: LadderDesign) -> Iterator[Call]:
    """Designs that may have more practical values, the likeliest first. Each names only what it changes."""
    other_arm = "shunt" if found.parts[0].position == "series" else "series"
    plain = {"response": None} if found.zeros else {}
    no_variable = dict.fromkeys(("variable", "f0", "t_zeros", "t_poles", "first"))
    yield Call(form="coupled", inductance=None, **plain, **no_variable, **_ANY_ORDER)
    if found.form == "coupled":
        yield Call(form=None, inductance=None, first=None, **_ANY_ORDER)
        return
    if found.variable != "multiband":  # Those take long, and are awkward either way round.
        yield Call(first=other_arm)
    if found.approximation != "bessel":
        yield Call(response=None if found.zeros else "elliptic", **_ANY_ORDER)
    if found.variable in ("lowpass", "highpass"):
        yield Call(**no_variable | {"variable": "bandpass"}, **_ANY_ORDER)


def _faults(found: LadderDesign) -> Iterator[Finding]:
    for kind, (least, most) in ranges(found._branches).items():
        if least < SMALLEST[kind]:
            text = {
                "L": "an inductor of {least:.3H} is below {limit:H}",
                "C": "a capacitor of {least:.3F} is below {limit:F}",
            }[kind]
            yield Finding("part-too-small", text, least=least, limit=SMALLEST[kind])
        if most > WIDEST_SPREAD * least:
            text = {
                "L": "the inductors range from {least:.3H} to {most:.3H}",
                "C": "the capacitors range from {least:.3F} to {most:.3F}",
            }[kind]
            yield Finding("parts-too-far-apart", text, least=least, most=most)
