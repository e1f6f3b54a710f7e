"""`synth lattice`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from synth.cli import options
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions

if TYPE_CHECKING:
    from synth.lattices import Lattice


def _list_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="LIST", help=help)


@options.netlist_flags
def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A sweep, a matrix.json, a model.json or a lattice.json."),
    ] = None,
    sos: Annotated[
        Path | None, typer.Option("--sos", metavar="CSV", help="Rows of b0, b1, b2, a0, a1, a2.")
    ] = None,
    zeros: Annotated[str | None, _list_option("--zeros", "Zeros in z.")] = None,
    poles: Annotated[str | None, _list_option("--poles", "Poles in z.")] = None,
    gain: Annotated[
        str | None, typer.Option("--gain", metavar="NUMBER", help="The factor before the zeros and poles.")
    ] = None,
    numerator: Annotated[str | None, _list_option("--numerator", "Coefficients of 1, 1/z, …")] = None,
    denominator: Annotated[str | None, _list_option("--denominator", "Coefficients of 1, 1/z, …")] = None,
    analog: Annotated[
        bool, typer.Option("--analog", help="The zeros and poles are in rad/s: map them bilinearly.")
    ] = False,
    sample_rate: Annotated[
        float | None,
        options.frequency_option("--sample-rate", "Such as 48kHz. Chosen for a FILE; else 1 Hz."),
    ] = None,
    order: Annotated[int | None, typer.Option("--order", help="Number of poles to fit to a sweep.")] = None,
    limit: Annotated[
        float | None, typer.Option("--limit", help="The largest rms error against FILE, over its peak.")
    ] = None,
    headroom: Annotated[
        float | None, typer.Option("--headroom", help="H is scaled to a peak of 1 over this. [default: 1.01]")
    ] = None,
    bits: Annotated[int, typer.Option("--bits", help="Word length of the rounded coefficients shown.")] = 16,
    run: Annotated[
        Path | None,
        typer.Option("--run", metavar="CSV", help="A column of samples to filter into output.csv."),
    ] = None,
    ports: options.Ports = None,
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
    from synth.cli.sources import read_vector, vector
    from synth.data.text import naming
    from synth.files.coefficients import read_sections
    from synth.lattices.rounding import check_bits
    from synth.views.lattice import outcome

    check_bits(bits)
    lists = {"zeros": zeros, "poles": poles, "gain": gain, "numerator": numerator, "denominator": denominator}
    for name, text in lists.items():
        if text == "" and name != "zeros":  # Many filters have no zeros.
            raise refusal("empty-list", "--{name} is empty", "Give its numbers, or leave it out.", name=name)
    settings: dict[str, Any] = {name: vector(text) for name, text in lists.items()}
    settings |= {"sample_rate": sample_rate, "order": order, "limit": limit, "headroom": headroom}
    settings |= {"sos": sos and read_sections(sos), "analog": analog or None}
    signal = read_vector(run, columns=1) if run else None
    with naming(file or sos or ""):
        result = _lattice(file, ports, {name: value for name, value in settings.items() if value is not None})
    with naming(run or ""):
        output = None if signal is None else result.filter(signal)
    listed = [Path(text) for text in lists.values() if text and "," not in text]
    deliver(
        outcome(result, bits=bits, output=output),
        out,
        as_json,
        netlist=netlist,
        inputs=[file, sos, run, *listed],
    )


def _lattice(file: Path | None, ports: str | None, settings: dict[str, Any]) -> "Lattice":
    from synth.cli.sources import read_source
    from synth.cli.terminal import progress
    from synth.data.stored import stored_format
    from synth.files.lattices import FORMAT, read_lattice
    from synth.lattices import lattice

    if file and stored_format(file) != FORMAT:
        with progress("Fitting") as report:
            return lattice(read_source(file, ports), progress=report, **settings)
    if ports:
        raise refusal("unused-argument", "{arg.ports} applies to a sweep", "Leave it out.", Call(ports=None))
    return lattice(read_lattice(file) if file else None, **settings)
