"""`synth saw`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import masks, options
from synth.data.errors import refusal
from synth.data.findings import Call


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="A table of each cell's reflection coefficient r and electro-acoustic coupling g. "
            "Without it, they are fitted to the mask.",
        ),
    ] = None,
    cells: Annotated[
        str | None,
        typer.Option(
            "--cells",
            metavar="N1,GAP,N2",
            help="Number of cells in the input transducer, the gap and the output transducer.",
        ),
    ] = None,
    f0: Annotated[
        float | None,
        options.frequency_option(
            "--f0",
            "The frequency at which a cell is one acoustic wavelength long. By default the middle of the "
            "passband.",
        ),
    ] = None,
    passes: masks.Pass = None,
    stops: masks.Stop = None,
    max_reflection: Annotated[
        float | None,
        typer.Option(
            "--max-reflection",
            metavar="R",
            help="The largest reflection coefficient of a fitted cell. [default: 0.1]",
        ),
    ] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Analyse a surface acoustic wave (SAW) filter, or design its cells for a mask.

    \b
    Example:
      synth saw --cells 136,34,96 --pass=198MHz:202MHz:3dB --stop=0:196MHz:50dB --stop=204MHz:inf:50dB
      synth saw cells.csv --f0 200MHz
    """
    from synth.cli.delivery import deliver
    from synth.cli.terminal import progress
    from synth.data.text import naming
    from synth.files.saw_cells import read_cells
    from synth.saw_filters import saw
    from synth.views.saw import outcome

    r, g, listed = read_cells(file) if file else (None, None, None)
    counts = tuple(options.split_list(cells, int, "--cells", "136,34,96")) or listed
    pass_bands, stop_bands = masks.bands(passes), masks.bands(stops)
    with naming(file or ""), progress("Fitting") as report:
        if not counts:
            cause, advice = "the numbers of cells are not given", "Give them as {arg.cells} 136,34,96."
            raise refusal("bad-cell-counts", cause, advice)
        if listed and counts != listed:
            cause, advice = "the table's column of ports gives {cells} cells", "Leave out {arg.cells}."
            raise refusal("cell-counts-differ", cause, advice, Call(cells=None), cells=listed)
        result = saw(
            r,
            g,
            cells=counts,
            f0=f0,
            pass_bands=pass_bands,
            stop_bands=stop_bands,
            max_reflection=max_reflection,
            progress=report,
        )
    deliver(outcome(result), out, as_json, inputs=[file])
