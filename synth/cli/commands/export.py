"""`synth export`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import options
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

_SAVED = "A matrix.json or a bare coupling matrix as text or .xlsx; or a model.json or lattice.json."
_FORMATS = (
    "spice, ngspice, ltspice, xyce, touchstone or json. For a matrix also csv, table, dot, sheet or "
    "sheet-csv; for a lattice also sections or c."
)


@options.netlist_flags
def command(
    file: Annotated[Path, typer.Argument(metavar="MATRIX", help=_SAVED)],
    format: Annotated[str, typer.Option("--format", metavar="FORMAT", help=_FORMATS)],
    f0: Annotated[float | None, options.F0] = None,
    bw: Annotated[float | None, options.BW] = None,
    port_couplings: Annotated[
        str | None,
        typer.Option(
            "--port-couplings",
            metavar="MS1,MNL",
            help="The source and load couplings of a bare N×N matrix, such as 1.02,1.02.",
        ),
    ] = None,
    form: options.Form = "auto",
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Convert a coupling matrix, a model or a lattice to another format.

    It writes SPICE netlists, Touchstone files, tables and tuning sheets. A bare matrix from another tool
    needs --f0 and --bw.

    \b
    Example:
      synth export matrix.txt --f0 11.5GHz --bw 65MHz --format ltspice
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import read_saved
    from synth.coupling.matrix import CouplingMatrix
    from synth.views.export import outcome

    ends = options.split_list(port_couplings, float, "--port-couplings", "1.02,1.02")
    result = read_saved(file, f0=f0, bw=bw, port_couplings=tuple(ends) or None)
    chosen = {} if form == "auto" else {"form": form}
    if chosen and not isinstance(result, CouplingMatrix):
        cause = "{arg.form} applies to a coupling matrix"
        raise refusal("needless-form", cause, "Leave it out.", Call(form=None), path=file)
    deliver(outcome(result, format, netlist, **chosen), out, as_json, inputs=[file])
