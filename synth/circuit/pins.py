"""Which pins of a user's subcircuit are its ports. Every other pin is a reference, and is grounded.

An analyser's cables join their shields, so that holds also where each port has a reference of its own. A port
written as "a:b" floats between two pins instead, as behind a balun.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import permutations

from synth.circuit.flattening import FlatNetlist
from synth.circuit.graph import GROUND
from synth.data.errors import refusal

# How vendors name a reference pin.
_REFERENCE = re.compile(r".*(?:gnd|ground|ref|rtn)[_\d]*|(?:com|common|return|shield|case|g|r)[_\d]*|.+-")


def usual_ports(flat: FlatNetlist, count: int, stated: int | None) -> tuple[str, ...]:
    """The pins of `count` ports. `stated` is the number of ports in the netlist's header, if it has one.

    References are known by their names. Otherwise a shared one is the last pin, and a port's own follows it.
    """
    live = _live_pins(flat)
    signals = [pin for pin in live if not _REFERENCE.fullmatch(pin)]
    by_place = {count + 1: live[:-1], 2 * count: live[::2]}.get(len(live), [])
    for ports in (live, signals, by_place if set(by_place) <= set(signals) else []):
        if len(ports) == count and stated in (None, count):
            return tuple(ports)
    cause = "the subcircuit has {pins:#pin} ({names}), but the sweep has {ports:#port}"
    advice = (
        "Give a sweep of all its ports, or name the pin of each port with {arg.pins}; the rest are grounded."
    )
    names = [pin for pin, _ in flat.pins]
    raise refusal("wrong-pin-count", cause, advice, pins=len(names), names=names, ports=count)


def named_ports(flat: FlatNetlist, count: int, pins: str | Sequence[str]) -> tuple[str, ...]:
    """The ports that a user has named, as a list or with commas between."""
    ports = tuple(str(port).strip().lower() for port in (pins.split(",") if isinstance(pins, str) else pins))
    live, sides = _live_pins(flat), [port_nets(flat, port) for port in ports]
    firsts = {first for first, _ in sides}
    if len(ports) != count or len(firsts - {"", GROUND}) < count or any(x in ("", *firsts) for _, x in sides):
        cause = "{given!q} does not name a separate pin for each of the sweep's {ports:#port}"
        advice = "Give {arg.pins} from among {names}."
        raise refusal("bad-pins", cause, advice, given=",".join(ports), ports=count, names=live)
    return ports


def port_nets(flat: FlatNetlist, port: str) -> tuple[str, str]:
    """The two nets of a port. A pin that does not exist has an empty name."""
    nets = dict(flat.pins)
    if port in nets:
        return nets[port], GROUND
    first, _, second = port.partition(":")
    return nets.get(first, ""), nets.get(second, "")


def grounded_pins(flat: FlatNetlist, ports: Sequence[str]) -> list[str]:
    """The pins that belong to no port."""
    used = {net for port in ports for net in port_nets(flat, port)}
    return [pin for pin in _live_pins(flat) if dict(flat.pins)[pin] not in used]


def other_ports(flat: FlatNetlist, ports: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Other ways to take so many ports: each floating on its own reference, and the pins in any order."""
    references = grounded_pins(flat, ports)
    if len(references) == len(ports):
        yield tuple(f"{port}:{reference}" for port, reference in zip(ports, references, strict=True))
    yield from (order for order in permutations(_live_pins(flat), len(ports)) if order != tuple(ports))


def _live_pins(flat: FlatNetlist) -> list[str]:
    """Each pin once, without any that is named as node 0 is."""
    return list(dict.fromkeys(pin for pin, net in flat.pins if net != GROUND))
