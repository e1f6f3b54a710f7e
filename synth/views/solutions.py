"""How the solutions of a topology are shown and saved."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from exporters.page import Table
from exporters.plots import Plot
from exporters.rendering import formats
from synth.circuit.graph import Circuit
from synth.coupling.line import LINE
from synth.coupling.matrix import CouplingMatrix, standard_errors, transmission_zeros
from synth.coupling.solutions import TopologySolutions
from synth.coupling.structure import sections
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.data.wording import counted
from synth.files.matrices import matrix_document
from synth.views import matrix as matrix_view
from synth.views.heat_maps import matrix_map
from synth.views.matrix_tables import bench_tables, bracketed, with_error, with_legend
from synth.views.outcome import Outcome
from synth.views.responses import response_plots
from synth.views.view import View

_MOST_PRINTED, _MOST_COMPARED = 16, 6  # So many solutions fit down a terminal, and across it.
# The files of an earlier run, which may have had more solutions.
EARLIER_SOLUTIONS = tuple(f"solutions/{'[0-9]' * digits}.json" for digits in range(1, 5))


def _first(result: TopologySolutions) -> CouplingMatrix:
    """The first solution, or the approximation that stands in for it."""
    return result.approximation or result.matrices[0]


def sweep(result: TopologySolutions) -> Sweep:
    """The first solution's response."""
    return matrix_view.sweep(_first(result))


def circuit(result: TopologySolutions, *, form: str = "auto") -> Circuit:
    """The first solution's circuit."""
    return matrix_view.circuit(_first(result), form=form)


def plots(result: TopologySolutions) -> list[Plot]:
    """The response, which all solutions share."""
    return matrix_view.plots(_first(result))


def tables(result: TopologySolutions) -> list[Table]:
    """The ranking, and the best solutions side by side."""
    if not result.matrices:
        best = _first(result)
        return [matrix_view.square_table("Best approximation", best.values, errors=best.uncertainty)]
    if result.topology == LINE:
        return cavity_tables(result.matrices)
    ranking = _ranking(result)
    compared = comparison(result.matrices, Topology.parse(result.topology, _first(result).order))
    if len(ranking.rows) <= _MOST_PRINTED:
        return [ranking, *compared]
    first = replace(ranking, title=f"The first {_MOST_PRINTED} solutions", rows=ranking.rows[:_MOST_PRINTED])
    return [first, *compared, replace(ranking, title="All solutions", brief=False, lead=False)]


def cavity_tables(matrices: Sequence[CouplingMatrix]) -> list[Table]:
    """The cavities of each solution of a line. Those of the first are the answer."""
    return [
        replace(
            table, title=f"{table.title}, solution {k}", lead=k == 1, brief=k == 1, note=table.note * (k == 1)
        )
        for k, matrix in enumerate(matrices[:_MOST_COMPARED], 1)
        for table in bench_tables(matrix)
    ]


def _ranking(result: TopologySolutions) -> Table:
    near = result.merits[0].distance is not None
    rows = [
        [
            f"{rank} (on a continuum)" if merit.on_continuum else str(rank),
            f"{merit.largest_coupling:.4f}",
            f"{merit.smallest_coupling:.4f}",
            ", ".join(merit.negative_couplings) or "none",
            f"{merit.sensitivity:.3f}",
            *([f"{merit.distance:.4f}"] if near else []),
        ]
        for rank, merit in enumerate(result.merits, 1)
    ]
    columns = ["Solution", "Largest |M|", "Smallest |M|", "Negative couplings", "Sensitivity"]
    columns += ["Distance"] * near
    order = "distance" if near else "the number of negative couplings, then by sensitivity"
    note = (
        f"Ranked by {order}. The negative couplings are the fewest that must be built negative. "
        "Errors of 0.01 rms throughout the matrix change S11 or S22 by about 0.01 × sensitivity."
    )
    return Table("Solutions", columns, rows, note, lead=True)


def comparison(matrices: Sequence[CouplingMatrix], topology: Topology) -> list[Table]:
    """The entries of the first few solutions; and for a cascade, which section makes which zeros."""
    shown = [matrix.values for matrix in matrices[:_MOST_COMPARED]]
    columns = [f"No. {rank}" for rank in range(1, len(shown) + 1)]
    errors = [standard_errors(matrix) for matrix in matrices[:_MOST_COMPARED]]
    entries = [
        [
            topology.spell([(i, j)]),
            *(_entry_text(x[i, j], e[i, j]) for x, e in zip(shown, errors, strict=True)),
        ]
        for i, j in (*topology.couplings, *((k, k) for k in range(1, topology.order + 1)))
    ]
    note = "A resonator with a positive self-coupling, such as 1-1, is tuned below f0."
    note = with_legend(note, bool(np.isinf(errors).any()))
    found = [Table("Couplings of each solution", ["Coupling", *columns], entries, note)]
    zeros = [
        [
            topology.spell([(part.nodes[0], part.nodes[-1])]).replace("-", " to "),
            *(_zeros_text(x, e, part.nodes) for x, e in zip(shown, errors, strict=True)),
        ]
        for part in sections(topology)
        if part.most_zeros
    ]
    title = "Transmission zeros of each section (normalised frequency)"
    return found + [Table(title, ["Section", *columns], zeros)] * (len(zeros) > 1)


def _entry_text(value: float, error: float) -> str:
    return with_error(value, error) if 0 < error < np.inf else bracketed(value, error == np.inf)


def _zeros_text(values: Array, errors: Array, nodes: Sequence[int]) -> str:
    """The zeros of a section. The offsets of the nodes at its ends do not move them."""
    section = np.ix_(nodes, nodes)
    if np.isinf(errors[section][1:, :-1]).any():
        return "undetermined"
    zeros = transmission_zeros(values[section]).round(3)
    return ", ".join(f"{zero:z.3f}" if zero.imag else f"{zero.real:z.3f}" for zero in zeros) or "none"


def solution_files(matrices: Sequence[CouplingMatrix]) -> dict[str, str]:
    """solutions/1.json and so on, in order, with as many digits as sort them by name."""
    digits = len(str(len(matrices)))
    return {f"solutions/{rank:0{digits}}.json": _json(matrix) for rank, matrix in enumerate(matrices, 1)}


def _json(matrix: CouplingMatrix) -> str:
    return formats()["matrix/json"].render(document=matrix_document(matrix))


def outcome(result: TopologySolutions, *, form: str = "auto") -> Outcome:
    """The solutions with their files and the first one's verified circuit, beside the given matrix."""
    files, own = solution_files(result.matrices), matrix_view.outcome(_first(result), form=form)
    summary = {
        "topology": result.topology,
        "complex_solutions": result.complex_count,
        "real_solutions": len(result.matrices),
        "continuum": result.complex_count is None,
        "certainty": result.certainty,
        "lost_paths": result.lost_paths,
        "solutions": [
            {"file": name} | asdict(merit) for name, merit in zip(files, result.merits, strict=True)
        ],
    }
    if result.approximation:
        files["approximation.json"] = _json(result.approximation)
    name = "solution 1" if result.matrices else "approximation"
    curves = {
        "given": matrix_view.plotted_sweep(result._given),
        name: matrix_view.plotted_sweep(_first(result)),
    }
    drawn = {f"Solution {k}": m for k, m in enumerate(result.matrices[:_MOST_COMPARED], 1)}
    diagrams = [matrix_view.diagram(m, title) for title, m in drawn.items()]
    return replace(
        own,
        title=f"{_tally(result)} in {result.topology}",
        summary=summary,
        checks=(*result.checks, *own.checks),
        notes=(*result.notes, *own.notes),
        tables=tables(result),
        plots=response_plots(curves, matrix_view.limits(result._given)),
        drawings=[matrix_map(_first(result), f"Coupling matrix of {name}"), *diagrams]
        if diagrams
        else own.drawings,
        files=files | {name: own.files[name] for name in ("filter.cir", "bench.cir")},
        replaces=(*EARLIER_SOLUTIONS, "approximation.json"),
    )


def _tally(result: TopologySolutions) -> str:
    if result.complex_count is None:
        return "A continuum of solutions" if result.matrices else "No real solution"
    so_far = " so far" * (result.certainty == "incomplete")
    return f"{len(result.matrices):,} real of {counted(result.complex_count, 'solution')}{so_far}"


VIEW = View(TopologySolutions, tables, plots, sweep=sweep, circuit=circuit, outcome=outcome)
