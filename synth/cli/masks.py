"""The flags that state a spectral mask."""

from typing import Annotated

import typer

_BAND = "LOW:HIGH:DB"

Pass = Annotated[
    list[str] | None,
    typer.Option(
        "--pass",
        metavar=_BAND,
        help="A passband and its largest insertion loss, such as 990MHz:1010MHz:1dB. May be repeated.",
    ),
]
Stop = Annotated[
    list[str] | None,
    typer.Option(
        "--stop",
        metavar=_BAND,
        help="A stopband and its least rejection, such as 1.1GHz:inf:40dB. May be repeated.",
    ),
]
ReturnLoss = Annotated[
    float | None, typer.Option("--return-loss", metavar="DB", help="The least return loss in the passband.")
]


def bands(texts: list[str] | None) -> list[tuple[float, float, float]]:
    """The values of --pass or --stop, for `pass_bands` or `stop_bands`."""
    from synth.data.mask import parse_band

    return [parse_band(text) for text in texts or ()]
