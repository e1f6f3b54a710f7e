"""Modified nodal analysis of a circuit graph: its S-parameters, and whether its transients decay.

With each port terminated in its reference impedance, the equations are

    (G + s C + Σ exp(−s τ) D[τ]) x = currents,

with one term of the sum for each delay τ of a line. Solved at s = jω, they give the response that SPICE's is
compared with. The values of s at which they are singular are the natural frequencies, which show a growing
mode that an AC sweep cannot.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals

from synth.circuit.graph import GROUND, Circuit
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding

_DENSE_UNKNOWNS = 80  # Above this, a sparse factorisation at each frequency is faster.
_BLOCK = 256  # Frequencies solved at once, which bounds the memory.
_GROWTH_LIMIT = 1e-7  # Rounding moves a lossless mode off the axis by up to the root of machine precision.
_INFINITE = 1e6  # Eigenvalues beyond this many times the highest frequency are constraints, not modes.
_QZ_UNKNOWNS = 400  # Above this, a shifted ordinary eigenproblem is used: it is many times faster.

_Terms = dict[tuple[str, str], float]  # A sparse matrix, by the names of its row and its column.


@dataclass(frozen=True)
class Equations:
    """G, C and each D[τ], as sparse matrices.

    The `unknowns` are the ports' voltages, then the other nets', then the currents of L, E and T elements.
    """

    conductance: Any
    capacitance: Any
    delayed: dict[float, Any]
    unknowns: tuple[str, ...]


def solve(circuit: Circuit, frequency: Array) -> Array:
    """The circuit's S-parameters, as (frequency, port, port)."""
    system, ports = equations(circuit), len(circuit.graph["ports"])
    s = 2j * np.pi * np.asarray(frequency, float)
    factors = np.column_stack([np.ones_like(s), s, *(np.exp(-s * delay) for delay in system.delayed)])
    matrices = [system.conductance, system.capacitance, *system.delayed.values()]
    terms = sparse.vstack([matrix.reshape((1, -1)) for matrix in matrices], format="csr")
    drive = np.eye(len(system.unknowns), ports)
    return scattering(solve_sums(terms, factors, drive, slice(ports)), circuit.graph["z0"])


def solve_sums(terms: Any, factors: Array, drive: Array, kept: slice = slice(None)) -> Array:
    """For each row of `factors`, the `kept` rows of the x that solves (Σ factor × matrix) x = drive.

    Each row of the sparse `terms` is one matrix, with its own rows end to end.
    """
    size, places, drive = len(drive), np.unique(terms.indices), drive.astype(complex)
    rows = np.searchsorted(places, terms.indices)
    by_place = sparse.csc_array((terms.data, rows, terms.indptr), shape=(len(places), terms.shape[0]))

    def solved(entries: Array) -> Array:
        if size <= _DENSE_UNKNOWNS:
            totals = np.zeros((len(entries), size * size), complex)
            totals[:, places] = entries
            return np.linalg.solve(totals.reshape(-1, size, size), drive)[:, kept]
        from scipy.sparse.linalg import splu

        pattern = np.divmod(places, size)
        matrices = (sparse.csc_array((row, pattern), shape=(size, size)) for row in entries)
        return np.array([splu(matrix).solve(drive)[kept] for matrix in matrices])

    blocks = np.split(factors, range(_BLOCK, len(factors), _BLOCK))
    return np.concatenate([solved((by_place @ block.T).T) for block in blocks])


def scattering(voltages: Array, z0: Sequence[float] | Array) -> Array:
    """S, from the voltage at each terminated port for one ampere into each."""
    return 2 * voltages / np.sqrt(np.outer(z0, z0)) - np.eye(len(z0))


def stability(circuit: Circuit) -> Check | None:
    """The growth rate of the least damped mode, with the ports terminated; None where it cannot be found."""
    poles = np.empty(0) if _is_passive(circuit) else natural_frequencies(circuit)
    if poles is None:
        return None
    growth = (poles.real / np.maximum(abs(poles), 1)).max(initial=0.0)
    advice = Finding(
        "unstable-circuit",
        "The circuit has a pole in the right half-plane, so a transient analysis would diverge.",
        "Use it for AC analysis only, or look for a negative element or a source of the wrong sign.",
    )
    return Check("stability", float(growth), _GROWTH_LIMIT, "largest Re(p)/|p|", advice)


def natural_frequencies(circuit: Circuit) -> Array | None:
    """The poles over 2π times the top of the circuit's span.

    Lines are allowed if they only lead to ports, or if they have one common delay and there is no L or C.
    """
    system, angular = equations(circuit), 2 * np.pi * circuit.graph["span"][1]
    static, reactive = system.conductance.toarray(), system.capacitance.toarray()
    if _lines_only_extend_ports(circuit):  # A matched line moves no pole, whatever its length.
        return _pencil_roots(
            static + sum(matrix.toarray() for matrix in system.delayed.values()), angular * reactive
        )
    if len(system.delayed) > 1 or reactive.any():
        return None
    [(delay, matrix)] = system.delayed.items()
    z = _pencil_roots(matrix.toarray(), static)
    return np.log(z[abs(z) > 1 / _INFINITE].astype(complex)) / (delay * angular)


def equations(circuit: Circuit) -> Equations:
    """The circuit's equations, with its ports terminated."""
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
    return Equations(_matrix(static, index), _matrix(reactive, index), lines, tuple(names))


def _stamp(terms: _Terms, rows: tuple[str, str], columns: tuple[str, str], value: float) -> None:
    """Add an element's stamp: ±value where two rows cross two columns. Ground has no row or column."""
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


def _is_passive(circuit: Circuit) -> bool:
    """Whether no element can give energy. Then no mode grows, whatever rounding does to the eigenvalues."""
    parts = list(circuit.edges(data=True))
    sources: dict[frozenset[str], float] = defaultdict(float)  # The power's terms; a gyrator's cancel.
    for start, end, part in parts:
        if part["kind"] == "G":
            for (i, net), (j, control) in product(enumerate((start, end)), enumerate(part["other"])):
                if GROUND not in (net, control):
                    sources[frozenset((net, control))] += (-1) ** (i + j) * part["value"]
    return (
        all(x["value"] == 0 if x["kind"] == "E" else x["kind"] == "G" or x["value"] > 0 for *_, x in parts)
        and not any(sources.values())
        and _stores_energy(circuit.graph["mutuals"])
    )


def _stores_energy(mutuals: list[tuple[str, str, float]]) -> bool:
    """Whether coupled coils never hold a negative energy. Three can, with every |k| below one."""
    index = {name: k for k, name in enumerate({name for mutual in mutuals for name in mutual[:2]})}
    factors = np.eye(len(index))
    for first, second, factor in mutuals:
        factors[index[first], index[second]] = factors[index[second], index[first]] = factor
    return bool(np.linalg.eigvalsh(factors).min(initial=0) >= -len(index) * 4 * np.finfo(float).eps)


def _lines_only_extend_ports(circuit: Circuit) -> bool:
    """Whether each line is matched to a port, and is all that the port is joined to."""
    impedances = dict(zip(circuit.graph["ports"], circuit.graph["z0"], strict=True))
    parts = list(circuit.edges(data=True))
    nets = [net for start, end, part in parts for net in (start, end, *part["other"])]
    return all(
        end == GROUND and impedances.get(start) == part["value"] and nets.count(start) == 1
        for start, end, part in parts
        if part["kind"] == "T"
    )


def _pencil_roots(constant: Array, linear: Array) -> Array:
    """The finite x at which constant + x linear is singular."""
    if len(constant) <= _QZ_UNKNOWNS:
        roots = eigvals(constant, -linear)
    else:
        moving = np.flatnonzero(linear.any(axis=0))
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = 1 - 1 / np.linalg.eigvals(np.linalg.solve(constant + linear, linear[:, moving])[moving])
    return roots[abs(roots) < _INFINITE]
