"""Gives the lower layers the services that they declare and may not import. Each is loaded on first use."""

from synth.data.result import Display, Result


def _display() -> Display:
    from synth.views import display

    return display


Result._display = _display
