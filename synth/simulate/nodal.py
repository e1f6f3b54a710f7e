"""Modified nodal analysis of a circuit graph: the answer that SPICE's is compared with."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from synth.circuit.graph import GROUND, Circuit
from synth.data.arrays import Array

_DENSE_UNKNOWNS = 80  # Above this, a sparse factorisation at each frequency is faster.
_BLOCK = 256  # Frequencies solved at once, which bounds the memory.
_Terms = dict[tuple[str, str], float]


@dataclass(frozen=True)
class Equations:
    """(conductance + s capacitance + Σ exp(−s τ) delayed[τ]) x = currents, with the ports terminated.

    The unknowns are the ports' voltages, then the other nets', then the currents of L, E and T elements.
    """

    conductance: Any
    capacitance: Any
    delayed: dict[float, Any]


def equations(circuit: Circuit) -> Equations:
    """The circuit's equations, as sparse matrices."""
    static: _Terms = defaultdict(float)
    reactive: _Terms = defaultdict(float)
    delayed: dict[float, _Terms] = defaultdict(lambda: defaultdict(float))
    inductances = {}
    for port, impedance in zip(circuit.graph["ports"], circuit.graph["z0"], strict=True):
        static[port, port] += 1 / impedance
    for start, end, name, part in circuit.edges(keys=True, data=True):
        kind, value, ends, current = part["kind"], part["value"], (start, end), (f"i({name})", GROUND)
        if kind in "RCG":
            terms = reactive if kind == "C" else static
            _stamp(terms, ends, part["other"] or ends, 1 / value if kind == "R" else value)
        elif kind == "T":
            _stamp_line(static, delayed[part["delay"]], name, (ends, part["other"]), value)
        else:
            _stamp(static, ends, current, 1)
            _stamp(static, current, ends, 1)
            _stamp(reactive if kind == "L" else static, current, part["other"] or current, -value)
            inductances[name] = value
    for first, second, factor in circuit.graph["mutuals"]:
        mutual = factor * np.sqrt(abs(inductances[first] * inductances[second]))
        reactive[f"i({first})", f"i({second})"] -= mutual
        reactive[f"i({second})", f"i({first})"] -= mutual
    names = dict.fromkeys(
        [*circuit.graph["ports"], *(name for pair in [*static, *reactive] for name in pair)]
    )
    index = {name: k for k, name in enumerate(names)}
    lines = {delay: _matrix(terms, index) for delay, terms in delayed.items()}
    return Equations(_matrix(static, index), _matrix(reactive, index), lines)


def solve(circuit: Circuit, frequency: Array) -> Array:
    """The circuit's S-parameters, as (frequency, port, port)."""
    system, ports = equations(circuit), len(circuit.graph["ports"])
    s = 2j * np.pi * np.asarray(frequency, float)
    factors = np.column_stack([np.ones_like(s), s, *(np.exp(-s * delay) for delay in system.delayed)])
    matrices = [system.conductance, system.capacitance, *system.delayed.values()]
    size = matrices[0].shape[0]
    drive = np.eye(size, ports, dtype=complex)
    if size <= _DENSE_UNKNOWNS:
        stack = np.array([matrix.toarray() for matrix in matrices])
        blocks = np.split(factors, range(_BLOCK, len(s), _BLOCK))
        voltages = np.concatenate(
            [np.linalg.solve(np.tensordot(x, stack, 1), drive)[:, :ports] for x in blocks]
        )
    else:
        from scipy.sparse.linalg import splu

        totals = (
            sum(factor * matrix for factor, matrix in zip(row, matrices, strict=True)) for row in factors
        )
        voltages = np.array([splu(total).solve(drive)[:ports] for total in totals])
    z0 = np.array(circuit.graph["z0"])
    return 2 * voltages / np.sqrt(np.outer(z0, z0)) - np.eye(ports)


def _stamp(terms: _Terms, rows: tuple[str, str], columns: tuple[str, str], value: float) -> None:
    for row, row_sign in zip(rows, (1, -1), strict=True):
        for column, column_sign in zip(columns, (1, -1), strict=True):
            if GROUND not in (row, column):
                terms[row, column] += row_sign * column_sign * value


def _stamp_line(static: _Terms, delayed: _Terms, name: str, sides: tuple[Any, Any], impedance: float) -> None:
    """The wave that leaves each side, V − Z I, is the delayed wave V + Z I that entered the other."""
    currents = [(f"i({name}:{side})", GROUND) for side in (0, 1)]
    for near, far in ((0, 1), (1, 0)):
        _stamp(static, sides[near], currents[near], 1)
        _stamp(static, currents[near], sides[near], 1)
        _stamp(static, currents[near], currents[near], -impedance)
        _stamp(delayed, currents[near], sides[far], -1)
        _stamp(delayed, currents[near], currents[far], -impedance)


def _matrix(terms: _Terms, index: dict[str, int]) -> Any:
    rows, columns = np.array([(index[row], index[column]) for row, column in terms], int).reshape(-1, 2).T
    return sparse.csc_array((np.array(list(terms.values())), (rows, columns)), shape=(len(index), len(index)))
