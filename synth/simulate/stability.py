"""Whether a circuit's transients decay, which an AC sweep cannot show."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.linalg import eigvals

from synth.circuit.graph import GROUND, Circuit
from synth.data.arrays import Array
from synth.data.check import Check
from synth.simulate.nodal import equations

_GROWTH_LIMIT = 1e-7  # Rounding moves a lossless mode off the axis by up to the root of machine precision.
_INFINITE = 1e6  # Eigenvalues beyond this many times the highest frequency are constraints, not modes.
_QZ_UNKNOWNS = 400  # Above this, a shifted ordinary eigenproblem is used: it is many times faster.


def stability(circuit: Circuit) -> Check | None:
    """The growth rate of the least damped mode, with the ports terminated; None where it cannot be found."""
    poles = np.empty(0) if _is_passive(circuit) else natural_frequencies(circuit)
    if poles is None:
        return None
    growth = (poles.real / np.maximum(abs(poles), 1)).max(initial=0.0)
    advice = "The circuit has a mode that grows, so a transient run would diverge."
    return Check("stability", float(growth), _GROWTH_LIMIT, "growth per radian", advice)


def natural_frequencies(circuit: Circuit) -> Array | None:
    """The poles over 2π times the top of the circuit's span.

    Lines are allowed if they only lead to ports, or if they have one common delay and there is no L or C.
    """
    system, angular = equations(circuit), 2 * np.pi * circuit.graph["span"][1]
    static, reactive = system.conductance.toarray(), system.capacitance.toarray()
    if _lines_only_feed_ports(circuit):  # A matched line moves no pole, whatever its length.
        return _roots(
            static + sum(matrix.toarray() for matrix in system.delayed.values()), angular * reactive
        )
    if len(system.delayed) > 1 or reactive.any():
        return None
    [(delay, matrix)] = system.delayed.items()
    z = _roots(matrix.toarray(), static)
    return np.log(z[abs(z) > 1 / _INFINITE].astype(complex)) / (delay * angular)


def _is_passive(circuit: Circuit) -> bool:
    """Whether no element can give energy. Then no mode grows, whatever rounding does to the eigenvalues."""
    coupled = [name for mutual in circuit.graph["mutuals"] for name in mutual[:2]]
    parts = list(circuit.edges(data=True))
    sources: dict[frozenset[str], float] = defaultdict(float)  # The power's terms; a gyrator's cancel.
    for start, end, part in parts:
        if part["kind"] == "G":
            for (i, net), (j, control) in product(enumerate((start, end)), enumerate(part["other"])):
                if GROUND not in (net, control):
                    sources[frozenset((net, control))] += (-1) ** (i + j) * part["value"]
    return (
        all(part["kind"] == "G" or (part["kind"] != "E" and part["value"] > 0) for *_, part in parts)
        and not any(sources.values())
        and all(abs(factor) <= 1 for *_, factor in circuit.graph["mutuals"])
        and len(set(coupled)) == len(coupled)  # Three windings can be active with every |k| below one.
    )


def _lines_only_feed_ports(circuit: Circuit) -> bool:
    impedances = dict(zip(circuit.graph["ports"], circuit.graph["z0"], strict=True))
    parts = list(circuit.edges(data=True))
    nets = [net for start, end, part in parts for net in (start, end, *part["other"])]
    return all(
        end == GROUND and impedances.get(start) == part["value"] and nets.count(start) == 1
        for start, end, part in parts
        if part["kind"] == "T"
    )


def _roots(constant: Array, linear: Array) -> Array:
    """The finite x at which constant + x linear is singular."""
    if len(constant) <= _QZ_UNKNOWNS:
        roots = eigvals(constant, -linear)
    else:
        moving = np.flatnonzero(linear.any(axis=0))
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = 1 - 1 / np.linalg.eigvals(np.linalg.solve(constant + linear, linear[:, moving])[moving])
    return roots[abs(roots) < _INFINITE]
