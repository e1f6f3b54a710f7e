"""Norton's transformation, which absorbs an ideal transformer into a ladder."""

from collections.abc import Iterator
from math import log
from typing import Any

from synth.darlington.cascade.sections import Arm, Branch, Part, Sections, scaled

_NOTHING = 1e-12  # What rounding leaves of an element, or of a ratio's distance from one.


def absorb(sections: Sections, ratio: float, tolerance: float) -> Sections | None:
    """An equivalent of the sections followed by a transformer, without it; None if none is found.

    Two like parts that meet, one in series and one in shunt, can be made a tee that holds a range of
    ratios. At the end of that range they have changed places, and may meet others. A ratio within
    `tolerance` of one is left out.
    """
    while abs(ratio - 1) > max(tolerance, _NOTHING):
        pair = next(_meetings(sections, "series" if ratio < 1 else "shunt"), None)
        if pair is None:
            return None
        sections, taken = _transform(sections, *pair, ratio, tolerance)
        ratio /= taken
    return sections


def _meetings(sections: Any, first_arm: Arm) -> Iterator[tuple[int, int, int]]:
    """The places of two like parts in neighbouring arms, with that of the boundary between the arms."""
    arms = [getattr(section, "arm", None) for section in sections]
    for boundary in range(1, len(arms)):
        if arms[boundary - 1] == first_arm and arms[boundary] not in (first_arm, None):
            left, right = _lone_parts(sections, boundary - 1, -1), _lone_parts(sections, boundary, 1)
            yield from (
                (left[kind], boundary, right[kind]) for kind in "CL" if kind in left and kind in right
            )


def _lone_parts(sections: Any, index: int, step: int) -> dict[str, int]:
    """Where each kind of part stands by itself, in the run of one arm that starts at an index."""
    arm, places = sections[index].arm, {}
    while 0 <= index < len(sections) and getattr(sections[index], "arm", None) == arm:
        if isinstance(sections[index].element, Part):
            places[sections[index].element.kind] = index
        index += step
    return places


def _transform(
    sections: Any, first: int, boundary: int, second: int, wanted: float, tolerance: float
) -> tuple[Sections, float]:
    """The sections with one pair made a tee, and the share of the wanted ratio that the tee holds."""
    kind = sections[first].element.kind
    power = 1 if kind == "L" else -1
    level = {sections[k].arm: sections[k].element.value ** power for k in (first, second)}
    shunt, both = level["shunt"], level["shunt"] + level["series"]
    z11, z22 = (both, shunt) if wanted < 1 else (shunt, both)
    extreme = shunt / z11 if wanted < 1 else z22 / shunt
    ratio = wanted if abs(log(wanted)) < abs(log(extreme)) - tolerance else extreme
    leg = shunt / ratio
    arms: list[tuple[Arm, float]] = [("series", z11 - leg), ("shunt", leg), ("series", z22 / ratio**2 - leg)]
    tee = [Branch(arm, Part(kind, z**power)) for arm, z in arms if z > _NOTHING * leg]
    before = sections[:first] + sections[first + 1 : boundary]
    after = sections[boundary:second] + sections[second + 1 :]
    return (*before, *tee, *scaled(after, ratio**-2)), ratio
