"""The flags that commands share, so that the same thing has the same name everywhere."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from synth.data.errors import InputError, refusal
from synth.data.netlist_options import DEFAULT_NAME, NetlistOptions
from synth.data.units import parse_frequency

_T = TypeVar("_T")
DEFAULT_OUT = Path("synth-out")  # A folder of its own, so that outputs never mix with the user's files.


def frequency_option(flag: str, help: str) -> Any:
    """A flag that takes a frequency with its unit, and gives hertz."""

    def parse(text: str) -> float:
        try:
            return parse_frequency(text)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=parse, metavar="FREQUENCY", help=help)


def split_list(text: str | None, convert: Callable[[str], _T], flag: str, example: str) -> list[_T]:
    """The values of a flag that takes a comma-separated list."""
    try:
        return [convert(part.strip()) for part in text.split(",")] if text and text.strip() else []
    except ValueError:
        cause, advice = "{flag} cannot be {text!r}", "Write it as {flag}={example}"
        raise refusal("bad-list", cause, advice, flag=flag, text=text, example=example) from None


def port_list(text: str | None) -> list[int] | None:
    """The value of --ports, for `read`."""
    return split_list(text, int, "--ports", "1,3") or None


def share(text: str) -> float | None:
    """The value of a flag that takes a share, with or without a per cent sign; None if it is neither."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        return None


F0 = frequency_option("--f0", "Centre frequency, such as 1.95GHz.")
BW = frequency_option("--bw", "Bandwidth, such as 60MHz.")
ORDER = typer.Option("--order", metavar="N", help="Number of resonators.")
TOPOLOGY = typer.Option(
    "--topology",
    metavar="TOPOLOGY",
    help="Which resonators are coupled: folded, transversal, arrow or inline; one of those with added cross "
    "couplings, as in inline+1-3,4-6; a full list, as in S-1,1-2,2-L; or line, for notch cavities along "
    "a line.",
)

SWEEP_HELP = "S-parameters as Touchstone, CITI, MDIF, CSV or .xlsx; or one file for each trace."
SweepFiles = Annotated[list[Path], typer.Argument(metavar="FILE", help=SWEEP_HELP)]
SourceFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE", help=f"{SWEEP_HELP} Or a matrix.json or model.json.")
]
MatrixFile = Annotated[
    Path, typer.Argument(metavar="MATRIX", help="A matrix.json, or a bare coupling matrix as text or .xlsx.")
]
NetlistFile = Annotated[Path, typer.Argument(metavar="NETLIST", help="A SPICE file with a subcircuit.")]
Subcircuit = Annotated[
    str | None, typer.Option("--subcircuit", metavar="NAME", help="Which subcircuit, if there are several.")
]
Pins = Annotated[
    str | None,
    typer.Option(
        "--pins",
        metavar="PINS",
        help="The subcircuit's pin for each port, as in in,out. Other pins are grounded. Write a:b for a "
        "port "
        "between two pins.",
    ),
]
Out = Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="The folder to write to.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Ports = Annotated[
    str | None,
    typer.Option(
        "--ports", metavar="PORTS", help="The ports to take from a file that has more, such as 1,3."
    ),
]
Choice = Annotated[
    str | None,
    typer.Option(
        "--sweep",
        metavar="WHICH",
        help="The sweep to take from a file that has several: its number, a swept parameter's value such as "
        "gap=0.5, or a sheet's name.",
    ),
]
Form = Annotated[
    str, typer.Option("--form", metavar="FORM", help="The netlist's form: auto, resonators or state-space.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="Seed of the random numbers.")]

_NAME = typer.Option("--name", metavar="NAME", help="The name of the SPICE subcircuit.")
_REFERENCE_PIN = typer.Option(
    "--reference-pin", help="Give the subcircuit a last pin for its ground, in place of node 0."
)
_FORMAT = typer.Option(
    "--format", metavar="SPICE", help="Also write a test bench for ltspice or xyce. May be repeated."
)
_NETLIST_FLAGS = {
    "name": (Annotated[str, _NAME], DEFAULT_NAME),
    "reference_pin": (Annotated[bool, _REFERENCE_PIN], False),
    "format": (Annotated[list[str] | None, _FORMAT], None),
}


def netlist_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags of every netlist in the place of a command's parameter `netlist`, which receives them.

    They are checked before the command's work begins. A flag that the command has of its own stays its own.
    """
    own = inspect.signature(command).parameters
    added = [
        own["netlist"].replace(name=name, annotation=annotation, default=default)
        for name, (annotation, default) in _NETLIST_FLAGS.items()
        if name not in own
    ]

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        from synth.views.netlists import check_formats

        netlist = NetlistOptions(**{flag.name: arguments.pop(flag.name) for flag in added})
        check_formats(netlist)
        command(**arguments, netlist=netlist)

    parameters = [each for name in own for each in (added if name == "netlist" else [own[name]])]
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
