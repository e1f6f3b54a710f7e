"""The checks and the cautions that lumped and line cascades share."""

from dataclasses import replace

import numpy as np

from synth.darlington.cascade.poles import MAX_DEGREE
from synth.darlington.cascade.recovery import Recovered
from synth.darlington.cascade.refinement import Refined
from synth.darlington.sources import asymmetry, power_defect
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.limits import check_limit, check_order
from synth.data.sweep import Sweep

APPROXIMATE_LIMIT = 1e-2  # The rms error allowed where no circuit of the kind is exact.
_EXACT_LIMIT = 1e-6
_OVER_NOISE = 3.0
_VAGUE = 0.02  # A relative standard error that the user should hear of.
_BURIED = 0.05  # A share of the sweep under the noise that is a stop band, and not just the tip of a notch.


def check_options(order: int | None, limit: float | None) -> None:
    """Refuse an order or a limit that cannot be used."""
    if order is not None:
        check_order(order)
    if limit is not None:
        check_limit(limit)


def check_degree(degree: int | None) -> None:
    """Refuse a cascade that is too long."""
    if degree is not None and degree > MAX_DEGREE:
        raise InputError(f"the degree is {degree}", f"A cascade may have a degree of up to {MAX_DEGREE}.")


def fewest_points(order: int | None) -> int:
    """The points that leave a fit of this order some freedom to be wrong."""
    return 2 * (order or 0) + 8


def noise_limit(sweep: Sweep, noise: float = 0.0) -> float:
    """The rms error that a right circuit may have: a few times the data's own flaws, or else rounding."""
    flaws = max(power_defect(sweep) if sweep.ports == 2 else noise, asymmetry(sweep))
    return float(np.clip(_OVER_NOISE * flaws, _EXACT_LIMIT, 3 * APPROXIMATE_LIMIT))


def data_check(response: Array, sweep: Sweep, limit: float, advice: str) -> Check:
    """The circuit's error against its source."""
    return Check("circuit against data", rms(response - sweep.s), limit, "rms |ΔS|", advice)


def vagueness(found: Refined) -> list[str]:
    """A sentence if the data leaves some values open."""
    vague = found.uncertainty[~(found.uncertainty <= _VAGUE)]
    if not len(vague):
        return []
    if not vague.max() < 1:
        return [f"The data leaves {len(vague)} of the values uncertain, and some not fixed at all."]
    return [f"The data leaves {len(vague)} of the values uncertain, by up to {100 * vague.max():.2g} %."]


def degree_notes(found: Recovered, sweep: Sweep, order: int | None) -> list[str]:
    """A sentence if the data needs fewer poles than were asked for, or if its noise could hide some."""
    if order:
        return [f"The data shows only degree {found.degree}, not {order}."] * (found.degree < order)
    passing = abs(sweep.s[:, 1, 0]) if sweep.ports == 2 else 1 - abs(sweep.s[:, 0, 0])
    buried = np.mean(passing < _OVER_NOISE * found.noise)
    if found.noise < _EXACT_LIMIT or buried < _BURIED:
        return []
    return [
        f"What the network passes is lost in the noise over {100 * buried:.0f} % of the sweep. Sections can "
        f"hide there, so its degree may be above {found.degree}."
    ]


def turned(sweep: Sweep, phases: Array) -> Sweep:
    """The sweep with a phase, in radians, added to a wave each time that it passes a port."""
    turn = np.exp(1j * phases)
    return replace(sweep, s=sweep.s * turn[..., :, None] * turn[..., None, :])


def phase_notes(phases: Array) -> list[str]:
    """A sentence if a coupling matrix's ports had to be turned."""
    if not phases.any():
        return []
    first, second = (f"{np.degrees(np.angle(np.exp(1j * phase))) + 0:.4g}°" for phase in phases)
    return [
        f"A coupling matrix fixes no port's phase: the circuit adds {first} at port 1 and {second} at port 2."
    ]
