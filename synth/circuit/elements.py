"""One element of a user's netlist, as the plain parts that it stands for.

Every field is used, is known to have no effect on an AC analysis, or is refused. LTspice's parasitics become
parts of their own, and every source becomes a voltage or a current that is given by a `Signal`.
"""

import re
from collections.abc import Callable, Generator, Iterator
from itertools import combinations_with_replacement, count
from typing import NamedTuple

from synth.circuit.scopes import Model, Scope
from synth.data.errors import InputError, refusal
from synth.data.expressions import Signal, Value, as_signal, combine, evaluate, number
from synth.data.netlist import Card, at, split_fields

# Initial conditions, noise, and the ratings and names that LTspice copies from its catalogue of parts.
_REMARKS = {
    "ic",
    "noisy",
    "mfg",
    "pn",
    "type",
    "tol",
    "pwr",
    "ipk",
    "irms",
    "iave",
    "vpk",
    "vceo",
    "icrating",
}
# The kinds of model of a resistor, a capacitor or an inductor in PSpice, whose value is a factor.
_PSPICE_MODELS = {"r": "res", "c": "cap", "l": "ind"}
# For each device that only a simulator knows: its fewest nets, and its kinds of model.
_DEVICES = {
    "d": (2, "d"), "q": (3, "npn pnp"), "j": (3, "njf pjf"), "z": (3, "nmf pmf nhfet phfet"),
    "m": (3, "nmos pmos vdmos"), "s": (4, "sw"), "w": (3, "csw"), "o": (4, "ltra"), "u": (3, "urc"),
    "r": (2, "r"), "c": (2, "c"), "l": (2, "l"),
}  # fmt: skip
_WAVEFORM = re.compile(r"\b(?:sine?|pulse|pwl|exp|sffm|am) ?\(.*\)")  # Of a source, in a transient.
_AMPERES = re.compile(r"^([-+.\d]+)a$")  # On a source, this is the unit and not atto.


class Part(NamedTuple):
    """A plain element, under its user's full `name`, such as "X1.L2" or "X1.L2.Rser".

    | `kind` | `nets` | `value` |
    |---|---|---|
    | R, L, C | Two | Its value |
    | T | Two at each end | Its impedance, beside a `delay` |
    | K | None; it couples the inductors that `refers` names | The coupling factor |
    | V, I | Two | A `Signal`. A voltage source `refers` to the name of its current. |
    | device | Any | A `Signal` whose text is ngspice's line. It `refers` to the line of its model. |
    """

    kind: str
    name: str
    card: Card
    nets: tuple[str, ...]
    value: Value
    delay: float = 0.0
    refers: tuple[str, ...] = ()

    def probed(self, kind: str) -> list[str]:
        """The nets whose voltage "v", or the sources whose current "i", its value depends on."""
        return re.findall(rf"{kind}\(\{{(\w+)", self.value.text) if isinstance(self.value, Signal) else []


def parts_of(card: Card, scope: Scope) -> list[Part]:
    """The parts of an element's card. It is not a subcircuit's instance."""
    letter = card.word[:1]
    if letter == "a":
        cause = "a code model can run programs, so it is not simulated"
        raise refusal("code-model", cause, "Use plain SPICE elements.")
    if letter not in _READERS:
        cause, advice = (
            "{text!q} is not an element that can be verified",
            "Correct the line, or start it with *.",
        )
        raise refusal("not-an-element", cause, advice, text=card.text)
    if letter in "befgh" and (form := re.search(r"\b(laplace|freq|chebyshev) ?[={(]", card.rest)):
        cause = "a source that is given by {form} cannot be simulated by ngspice or neospice"
        advice = (
            "Use the part's model of fixed elements, or make one from its S-parameters with {function.fit}."
        )
        raise refusal("frequency-domain-source", cause, advice, form=form[1].upper())
    element = _Element(card, scope)
    parts = list(_READERS[letter](element))
    if unknown := [*element.fields, *(name for name in element.values if name not in _REMARKS)]:
        cause, advice = (
            "{field!q} is not understood on {name}",
            "Remove it, or draw what it stands for as elements.",
        )
        raise refusal("unknown-field", cause, advice, field=unknown[0], name=element.name)
    return parts


class _Element:
    """A card whose `fields` and named `values` are taken off as they are understood."""

    def __init__(self, card: Card, scope: Scope) -> None:
        self.card, self.scope, self.letter = card, scope, card.word[0]
        self.name = scope.prefix + card.text[: len(card.word)]
        text = re.sub(r" noiseless\b", "", card.rest)
        if self.letter in "eg":
            text = re.sub(r"\btable ?(\{.*?\}) ?=?(.*)", _as_table, text)
            text = re.sub(r"\bvalue ?\{", "value={", text)
        self.has_waveform = self.letter in "vi" and bool(_WAVEFORM.search(text))
        self.fields, self.values = split_fields(_WAVEFORM.sub("", text) if self.has_waveform else text)
        self.copies = scope.copies * self.option("m", 1.0)
        if self.copies <= 0:
            raise self.fault("needs a multiplier above zero")

    def fault(self, what: str) -> InputError:
        return refusal("bad-element", "{name} {what}", "Correct the line.", name=self.name, what=what)

    def field(self, what: str) -> str:
        if not self.fields:
            raise self.fault(f"lacks {what}")
        return self.fields.pop(0)

    def nets(self, count: int) -> tuple[str, ...]:
        return tuple(self.scope.net(self.field("a net or a value")) for _ in range(count))

    def value(self) -> Value:
        """The next field. Simulators stop at the first sign in a sum without braces, so none is read."""
        text = self.field("a value")
        if not (text[0] in "{'\"" or text.isidentifier() or number(text) is not None):
            cause, advice = "{text!q} is not a value", "Write a number, or an expression in braces."
            raise refusal("bad-value", cause, advice, text=text)
        return evaluate(text, self.scope)

    def option(self, name: str, default: float = 0.0) -> float:
        return self.scope.number(self.values.pop(name)) if name in self.values else default

    def part(self, kind: str, nets: tuple[str, ...], value: Value, role: str = "") -> Part:
        """A part that stands for all the copies in parallel."""
        if kind in "RLTCI" and self.copies != 1:
            value = combine("*" if kind in "CI" else "/", value, self.copies)
        return Part(kind, f"{self.name}.{role}" if role else self.name, self.card, nets, value)


def _as_table(match: re.Match[str]) -> str:
    return f"value={{table({match[1]}, {', '.join(split_fields(match[2])[0])})}}"


def _passive(element: _Element) -> Iterator[Part]:
    letter, scope, ends = element.letter, element.scope, element.nets(2)
    model = next(filter(None, map(scope.model, element.fields)), None)
    if model and model.kind != _PSPICE_MODELS[letter]:
        yield from _modelled(element, ends, model)
        return
    if model:
        element.fields.remove(model.card.rest.split()[0])
    given = letter in element.values and not element.fields
    value = evaluate(element.values.pop(letter), scope) if given else element.value()
    if letter == "r" and "ac" in element.values:  # ngspice's resistance for an AC analysis.
        value = element.option("ac")
    if letter == "c":
        element.values.pop("v", None)  # Its rated voltage.
    if (factor := element.option("scale", 1.0) * _drift(element, model)) != 1:
        value = combine("*", value, factor)
    if letter != "r":
        inner = yield from _parasitics(element, ends)
        ends = ends[0], inner
    yield element.part(letter.upper(), ends, value)


def _drift(element: _Element, model: Model | None) -> float:
    """The factor on a value from its temperature, and from a model of PSpice's."""
    shared, terms = element.scope.shared, {element.letter: 1.0, "tc1": 0.0, "tc2": 0.0}
    terms["t_measured"] = shared.nominal_temperature
    if model:
        with at(model.card):
            if unknown := [*model.flags, *(name for name in model.values if name not in terms)]:
                cause, advice = "{field!q} is not understood in this model", "Remove it."
                raise refusal("unknown-field", cause, advice, field=unknown[0])
            terms |= {name: model.scope.number(text) for name, text in model.values.items()}
    both = split_fields(element.values.pop("tc", ""))[0]
    element.values |= {f"tc{power}": text for power, text in enumerate(both, 1)}
    rise = element.option("temp", shared.temperature + element.option("dtemp")) - terms["t_measured"]
    linear, square = (element.option(name, terms[name]) for name in ("tc1", "tc2"))
    return terms[element.letter] * (1 + linear * rise + square * rise * rise)


def _parasitics(element: _Element, ends: tuple[str, ...]) -> Generator[Part, None, str]:
    """LTspice's parts in series with an element and across the whole. It returns the element's second net.

    A value of zero means that there is no such part.
    """
    near, letter = ends[1], element.letter
    for role in ("Rpar", "Cpar") if letter != "v" else ("Cpar",):
        if value := element.option(role.lower()):
            yield element.part(role[0], ends, value, role)
    for role in ("Rser", "Lser") if letter == "c" else ("Rser",):
        shunt = element.option("rlshunt") if role == "Lser" else 0
        if value := element.option(role.lower()):
            near, far = element.scope.net(f"{element.card.word} {role}"), near
            yield element.part(role[0], (near, far), value, role)
            if shunt:
                yield element.part("R", (near, far), shunt, "RLshunt")
    return near


def _coupling(element: _Element) -> Iterator[Part]:
    coils = []
    while len(element.fields) > ("k" not in element.values) and element.fields[0].startswith("l"):
        coils.append(element.scope.prefix.lower() + element.fields.pop(0))
    factor = element.option("k") if "k" in element.values else element.value()
    if len(coils) < 2 or isinstance(factor, Signal) or abs(factor) > 1:
        raise element.fault("needs two or more inductors, and a coupling factor from -1 to 1")
    for k, first in enumerate(coils):
        for second in coils[k + 1 :]:
            yield element.part("K", (), factor)._replace(refers=(first, second))


def _line(element: _Element) -> Iterator[Part]:
    nets, impedance = element.nets(4), element.option("z0" if "z0" in element.values else "zo")
    if "td" not in element.values and (frequency := element.option("f")):
        delay = element.option("nl", 0.25) / frequency
    else:
        delay = element.option("td", -1.0)
    if impedance <= 0 or delay < 0:
        raise element.fault("needs a positive Z0, and a delay as TD or as F and NL")
    yield element.part("T", nets, impedance)._replace(delay=delay)


def _independent(element: _Element) -> Iterator[Part]:
    ends, fields, values = element.nets(2), element.fields, element.values
    for word in "ac", "dc":
        if word in fields:
            place = fields.index(word)
            values[word] = "".join(fields[place + 1 : place + 2]) or "1"
            del fields[place : place + (3 if word == "ac" and fields[place + 2 : place + 3] != ["dc"] else 2)]
    if fields and "dc" not in values:
        values["dc"] = fields.pop(0)
    if element.has_waveform and "dc" not in values:
        raise element.fault("has a waveform, but no DC value")
    values |= {word: _AMPERES.sub(r"\1", values[word]) for word in ("ac", "dc") if word in values}
    if element.option("ac"):
        cause = "{name} is an AC source inside the subcircuit, which would add to its response"
        raise refusal("inner-ac-source", cause, "Remove its AC value.", name=element.name)
    level = as_signal(element.option("dc"))
    if element.letter == "i":
        yield element.part("I", ends, level)
        return
    inner = yield from _parasitics(element, ends)
    current = element.scope.source(element.card.word)
    yield element.part("V", (ends[0], inner), level)._replace(refers=(current,))


def _controlled(element: _Element) -> Iterator[Part]:
    letter, ends = element.letter, element.nets(2)
    keys = {"b": ("v", "i"), "e": ("value", "vol"), "g": ("value", "cur")}.get(letter, ())
    key = next((key for key in keys if key in element.values), None)
    if not key and letter == "b":
        raise element.fault("needs V= or I=")
    value = evaluate(element.values.pop(key), element.scope) if key else _polynomial(element)
    yield element.part("V" if letter in "eh" or key == "v" else "I", ends, as_signal(value))


def _polynomial(element: _Element) -> Value:
    """A gain times one control, or SPICE 2's POLY(n): a constant, then the terms of each degree in turn."""
    scope, size, fields = element.scope, 1, element.fields
    if is_polynomial := fields[:1] == ["poly"]:
        size = int(scope.number(fields[1] if fields[1:] else "0"))
        del fields[:2]
    if not 0 < size <= len(fields):
        raise element.fault("lacks its controls")
    controls: list[Value] = []
    for _ in range(size):
        if element.letter in "eg":
            controls.append(combine("-", *(scope.probe("v", element.field("a net")) for _ in range(2))))
        else:
            controls.append(scope.probe("i", element.field("a source")))
    factors = [element.value()]
    while is_polynomial and fields:
        factors.append(element.value())
    if len(factors) == size == 1:
        return combine("*", factors[0], controls[0])
    total: Value = 0.0
    products = (each for degree in count() for each in combinations_with_replacement(controls, degree))
    for term, product in zip(factors, products, strict=False):
        if term:
            for control in product:
                term = combine("*", term, control)
            total = combine("+", total, term)
    return total


def _device(element: _Element) -> Iterator[Part]:
    fewest, scope = _DEVICES[element.letter][0], element.scope
    for place in range(fewest, len(element.fields)):
        if model := scope.model(element.fields[place]):
            is_switch = element.letter == "w"
            nets = element.nets(place - is_switch)
            control = f"{{{scope.source(element.field('a source'))}}}" if is_switch else ""
            yield from _modelled(element, nets, model, control)
            return
    if len(element.fields) <= fewest:
        raise element.fault("lacks a net or a model")
    raise scope.undefined("model", max(element.fields[fewest:], key=len))


def _modelled(element: _Element, nets: tuple[str, ...], model: Model, control: str = "") -> Iterator[Part]:
    """A device's line and its model's, with every value worked out. The simulator judges their names."""
    letter, fields = element.letter, element.fields
    if model.kind not in _DEVICES[letter][1].split():
        cause, advice = (
            "{name} cannot be simulated with a model of the kind {kind!q}",
            "Use a model for ngspice.",
        )
        raise refusal("unknown-model-kind", cause, advice, name=element.name, kind=model.kind)
    fields.remove(model.card.rest.split()[0])
    state = [fields.pop()] if fields[-1:] in (["on"], ["off"]) else []
    if fields:
        element.values[letter if letter in "rlc" else "area"] = fields.pop(0)
    values = _numbers(element.values, element.scope) + [f"m={element.copies!r}"] * (element.copies != 1)
    element.values.clear()
    with at(model.card):
        flags = [flag for flag in model.flags if flag.isidentifier()]
        if flags != model.flags:
            raise element.fault("has a model with a value that has no name")
        definition = f"{model.kind} ({' '.join([*flags, *_numbers(model.values, model.scope)])})"
    words = [*(f"{{{net}}}" for net in nets), control, "{model}", *state, *values]
    yield Part(
        "device",
        element.name,
        element.card,
        nets,
        Signal(" ".join(filter(None, words))),
        refers=(definition,),
    )


def _numbers(values: dict[str, str], scope: Scope) -> list[str]:
    """Each value as name=number. A version, such as 3.3.0, stays as it is."""
    return [
        f"{name}={text if re.fullmatch(r'[0-9.]+', text) else repr(scope.number(text))}"
        for name, text in values.items()
        if name not in _REMARKS
    ]


_READERS: dict[str, Callable[[_Element], Iterator[Part]]] = {
    **dict.fromkeys(_DEVICES, _device),
    **dict.fromkeys("rlc", _passive),
    **dict.fromkeys("vi", _independent),
    **dict.fromkeys("befgh", _controlled),
    "k": _coupling,
    "t": _line,
}
