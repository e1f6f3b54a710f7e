"""`synth lattice`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from synth.cli import options
from synth.data.errors import refusal
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

if TYPE_CHECKING:
    from synth.lattices import Lattice


def _list_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="LIST", help=help)


@options.netlist_flags
def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="S-parameters, a matrix.json, a model.json or a lattice.json."),
    ] = None,
    sos: Annotated[
        Path | None,
        typer.Option(
            "--sos",
            metavar="CSV",
            help="Second-order sections, one to a row: b0, b1, b2, a0, a1, a2, or as the headings say.",
        ),
    ] = None,
    zeros: Annotated[str | None, _list_option("--zeros", "The zeros of H(z).")] = None,
    poles: Annotated[str | None, _list_option("--poles", "The poles of H(z).")] = None,
    gain: Annotated[
        str | None,
        typer.Option("--gain", metavar="NUMBER", help="The gain factor that goes with the zeros and poles."),
    ] = None,
    numerator: Annotated[
        str | None, _list_option("--numerator", "The numerator's coefficients of 1, 1/z, …")
    ] = None,
    denominator: Annotated[
        str | None, _list_option("--denominator", "The denominator's coefficients of 1, 1/z, …")
    ] = None,
    analog: Annotated[
        bool,
        typer.Option(
            "--analog",
            help="Take the zeros and poles as those of H(s), in rad/s, and apply the bilinear transform.",
        ),
    ] = False,
    sample_rate: Annotated[
        float | None,
        options.frequency_option(
            "--sample-rate",
            "The sample rate, such as 48kHz. By default it is chosen to suit a FILE, and is otherwise 1 Hz.",
        ),
    ] = None,
    order: Annotated[
        int | None, typer.Option("--order", metavar="N", help="Number of poles to fit to a sweep.")
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            "--limit",
            metavar="RMS",
            help="The largest rms error against FILE that passes, relative to its peak.",
        ),
    ] = None,
    headroom: Annotated[
        float | None,
        typer.Option(
            "--headroom",
            metavar="FACTOR",
            help="The transfer function is scaled so that its peak is 1 divided by this. [default: 1.01]",
        ),
    ] = None,
    bits: Annotated[
        int,
        typer.Option(
            "--bits",
            metavar="N",
            help="The word length at which the effect of coefficient quantisation is shown.",
        ),
    ] = 16,
    run: Annotated[
        Path | None,
        typer.Option("--run", metavar="CSV", help="A column of samples to filter into output.csv."),
    ] = None,
    ports: options.Ports = None,
    sweep: options.Choice = None,
    netlist: NetlistOptions = USUAL_NETLIST,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Realise a filter as a digital lattice, with C code and a verified netlist.

    Give a FILE, or --sos, or --zeros, --poles and --gain, or --numerator and --denominator. A LIST is
    numbers separated by commas, or a file of one row or column.

    \b
    Example:
      synth lattice --sos sections.csv --run signal.csv --bits 12
      synth lattice --zeros=-1,-1 --poles=0.6+0.3j,0.6-0.3j --gain 0.0625
      synth lattice filter.s2p
    """
    from synth.cli.delivery import deliver
    from synth.cli.sources import vector
    from synth.data.reading import source_name
    from synth.data.text import naming
    from synth.files.coefficients import read_list, read_sections
    from synth.lattices.rounding import check_bits
    from synth.views.lattice import outcome

    check_bits(bits)
    lists = {"zeros": zeros, "poles": poles, "gain": gain, "numerator": numerator, "denominator": denominator}
    for name, text in lists.items():
        if text == "" and name != "zeros":  # Many filters have no zeros.
            raise refusal("empty-list", "--{name} is empty", "Give its numbers, or leave it out.", name=name)
    settings: dict[str, Any] = {name: vector(text, name) for name, text in lists.items()}
    settings |= {"sample_rate": sample_rate, "order": order, "limit": limit, "headroom": headroom}
    settings |= {"sos": sos and read_sections(sos), "analog": analog or None}
    signal = read_list(run, "signal") if run else None
    with naming(source_name(files) if files else sos or ""):
        result = _lattice(
            files or [], ports, sweep, {name: value for name, value in settings.items() if value is not None}
        )
    with naming(run or ""):
        output = None if signal is None else result.filter(signal)
    listed = [Path(text) for text in lists.values() if text and "," not in text]
    deliver(
        outcome(result, bits=bits, output=output),
        out,
        as_json,
        netlist=netlist,
        inputs=[*(files or ()), sos, run, *listed],
    )


def _lattice(files: list[Path], ports: str | None, sweep: str | None, settings: dict[str, Any]) -> "Lattice":
    from synth.cli.sources import read_source, refuse_choice
    from synth.cli.terminal import progress
    from synth.data.stored import stored_format
    from synth.files.lattices import FORMAT, read_lattice
    from synth.lattices import lattice

    if len(files) > 1 or (files and stored_format(files[0]) != FORMAT):
        with progress("Fitting") as report:
            return lattice(read_source(files, ports, sweep), progress=report, **settings)
    refuse_choice(ports, sweep)
    return lattice(read_lattice(files[0]) if files else None, **settings)
