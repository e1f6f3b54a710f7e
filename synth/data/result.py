"""What every result offers: tables in a notebook, a plot, and a scikit-rf network."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

from synth.data.check import Check
from synth.data.errors import InputError


class Result:
    """Base of all results.

    A subclass names its module in `synth.views`, which is loaded on first use, so that numerical code
    holds no presentation.
    """

    _view: ClassVar[str]

    def _repr_html_(self) -> str:
        from exporters.page import tables_html

        return tables_html(view_of(self).tables(self))

    def plot(self) -> Any:
        """The result's plots, as one Plotly figure."""
        from exporters.plots import figure

        return figure(view_of(self).plots(self))

    def to_network(self) -> Any:
        """The result's response, as a `skrf.Network`."""
        import skrf

        if not hasattr(view_of(self), "sweep"):
            raise InputError(f"a {type(self).__name__} has no response of its own")
        sweep = view_of(self).sweep(self)
        frequency = skrf.Frequency.from_f(sweep.frequency, unit="Hz")
        z0 = sweep.z0[None].repeat(len(sweep.frequency), axis=0)
        return skrf.Network(frequency=frequency, s=sweep.s.copy(), z0=z0)


class CheckedResult(Result):
    """Base of the results that can be poor. Their `checks` tell, and their `notes` are for the user."""

    if TYPE_CHECKING:

        @property
        def checks(self) -> tuple[Check, ...]: ...

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return all(check.passed for check in self.checks)


def view_of(result: Result) -> ModuleType:
    """The module that shows and saves this kind of result."""
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} is not a result", "Give a sweep, a matrix or the like.")
    return import_module(f"synth.views.{result._view}")
