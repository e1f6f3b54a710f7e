"""Gives the lower layers the services that they declare and may not import. Each is loaded on first use."""

from synth.coupling.search import GeneralSolutions, Store
from synth.data.result import Display, Result


def _display() -> Display:
    from synth.views import display

    return display


def _solution_store() -> Store:
    from synth.files import solution_cache

    return solution_cache


Result._display = _display
GeneralSolutions.store = _solution_store
