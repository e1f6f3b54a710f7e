"""The flags that state a spectral mask."""

from typing import Annotated

import typer

_BAND = "LO:HI:LOSS"

Pass = Annotated[
    list[str] | None,
    typer.Option("--pass", metavar=_BAND, help="A band's largest loss, such as 0:100MHz:0.1dB. Repeatable."),
]
Stop = Annotated[
    list[str] | None,
    typer.Option("--stop", metavar=_BAND, help="A band's least loss, such as 150MHz:inf:40dB. Repeatable."),
]
ReturnLoss = Annotated[
    float | None, typer.Option("--return-loss", metavar="DB", help="The least in the pass band.")
]


def bands(texts: list[str] | None) -> list[tuple[float, float, float]]:
    """The values of --pass or --stop, for `pass_bands` or `stop_bands`."""
    from synth.data.mask import parse_band

    return [parse_band(text) for text in texts or ()]
