"""measured.json: the matrix that `tune` found, with its memory of the unit, which the next sweep starts from.

It is a matrix.json with one more key, "memory", which has a version of its own. That holds the target, each
likely solution's unknowns with the Cholesky factor of their covariance, and the steps that were advised.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.stored import stored_format
from synth.data.text import FilePath
from synth.files.keys import flat, read_document
from synth.files.matrices import (
    FORMAT,
    LAYOUT,
    NEEDED,
    VERSION,
    matrix_document,
    matrix_from_document,
    read_matrix,
)
from synth.tuning.tracking import Memory
from synth.tuning.unit import Belief, Unknowns
from synth.tuning.verdict import Tuning

MEMORY_VERSION = 1

_LAYOUT = {
    **LAYOUT,
    "memory": {
        **flat("version", "topology", "ports", "burst", "swapped", "steps"),
        "target": LAYOUT,
        "beliefs": flat("unknowns", "factor", "cost", "rough"),
    },
}
_DIGITS = 7  # Of the factor. Its product is a covariance however it is rounded.
_JITTER = 1e-12  # The share that is added to each variance, so that rounding cannot keep it from a factor.


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier sweep's matrix, and the memory that was saved with it."""

    matrix: CouplingMatrix
    _memory: Memory | None = None


def measured_document(advice: Tuning) -> dict[str, Any]:
    """The content of measured.json, in plain types."""
    document, memory = matrix_document(advice.matrix), advice._memory
    if memory is None:
        return document
    beliefs = [
        {"unknowns": x.x.tolist(), "factor": _factor(x.covariance), "cost": x.cost, "rough": x.rough}
        for x in memory.beliefs
    ]
    document["memory"] = {
        "version": MEMORY_VERSION,
        "target": matrix_document(memory.unknowns.target),
        "topology": str(memory.unknowns.topology),
        "beliefs": beliefs,
        "ports": list(memory.ports),
        "burst": memory.burst,
        "swapped": memory.swapped,
        "steps": memory.steps.tolist(),
    }
    return document


def read_start(path: FilePath) -> Start:
    """What a measured.json or any other matrix.json gives the next sweep to start from."""
    if not stored_format(path):
        return Start(read_matrix(path))
    return read_document(path, FORMAT, VERSION, _LAYOUT, NEEDED, _start)


def _start(document: dict[str, Any]) -> Start:
    matrix, stored = matrix_from_document(document), document.get("memory")
    try:
        return Start(matrix, None if stored is None else _memory(stored))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        cause = 'the key "memory" is damaged, or is from a newer release'
        advice = "Leave out {arg.start}, and this sweep is taken as a first one."
        raise refusal("bad-memory", cause, advice, Call(start=None)) from None


def _memory(stored: dict[str, Any]) -> Memory:
    target = matrix_from_document(stored["target"])
    unknowns, beliefs = Unknowns.of(target, Topology.parse(stored["topology"], target.order)), []
    size = len(unknowns.nominal)
    for each in stored["beliefs"]:
        factor = np.zeros((size, size))
        factor[np.tril_indices(size)] = np.array(each["factor"], float).reshape(size * (size + 1) // 2)
        x = np.array(each["unknowns"], float).reshape(size)
        beliefs.append(Belief(x, factor @ factor.T, float(each["cost"]), bool(each["rough"])))
    steps = np.array(stored["steps"], float).reshape(-1, len(unknowns.entries))
    finite = all(np.isfinite(part).all() for belief in beliefs for part in (*belief[:3], steps))
    if stored["version"] != MEMORY_VERSION or not beliefs or not finite:
        raise ValueError
    ports = tuple(port for port in (0, 1) if port in stored["ports"])
    return Memory(unknowns, tuple(beliefs), ports, float(stored["burst"]), bool(stored["swapped"]), steps)


def _factor(covariance: Array) -> list[float]:
    """The lower triangle of the Cholesky factor, row by row."""
    factor = np.linalg.cholesky(covariance + _JITTER * np.diag(covariance.diagonal()))
    return [float(f"{x:.{_DIGITS}g}") for x in factor[np.tril_indices(len(factor))]]
