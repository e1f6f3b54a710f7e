"""`synth export`."""

from dataclasses import replace
from typing import Annotated

import typer

from synth.cli import options
from synth.data.errors import InputError


def command(
    file: options.MatrixFile,
    format: Annotated[
        str,
        typer.Option("--format", help="spice, ngspice, ltspice, xyce, json, csv, table, touchstone or dot."),
    ],
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    port_couplings: Annotated[
        str | None,
        typer.Option("--port-couplings", help="M(S-1) and M(N-L) of a bare N×N matrix, as 1.02,1.02."),
    ] = None,
    form: options.Form = "auto",
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Convert a coupling matrix to another format.

    A bare matrix from another tool needs --f0 and --bw.

    \b
    Example:
      synth export matrix.txt --f0 11.5GHz --bw 65MHz --format ltspice
    """
    from synth.cli.delivery import deliver
    from synth.coupling.stored import read_matrix
    from synth.views import matrix as view
    from synth.views.export import export, find_format
    from synth.views.outcome import Outcome

    ends = options.split_list(port_couplings, float, "--port-couplings", "1.02,1.02")
    if len(ends) not in (0, 2):
        raise InputError("--port-couplings needs two values", "Write it as --port-couplings=1.02,1.02")
    matrix = read_matrix(file, f0=f0, bw=bw, port_couplings=(ends[0], ends[1]) if ends else None)
    chosen = find_format(matrix, format)
    if chosen.kind == "circuit":
        proven = view.outcome(matrix, form=form)
        files = {chosen.file: export(matrix, format, form=form)}
        outcome = replace(proven, tables=(), files=files | {"filter.cir": proven.files["filter.cir"]})
    else:
        files = {chosen.file.format(ports=2): export(matrix, format)}
        outcome = Outcome(f"Filter of {view.heading(matrix)}", view.summary(matrix), files=files, report=None)
    deliver(outcome, out, as_json, inputs=[file])
