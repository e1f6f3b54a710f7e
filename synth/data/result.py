"""What every result offers: tables in a notebook, a plot, and a scikit-rf network."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from synth.data.check import Check


class Display(Protocol):
    """What results need of the layer that shows them."""

    def html(self, result: "Result") -> str: ...

    def figure(self, result: "Result") -> Any: ...

    def network(self, result: "Result") -> Any: ...


class Result:
    """Base of all results. Numerical code holds no presentation, so `synth._wiring` supplies the display."""

    _display: ClassVar[Callable[[], Display]]

    def _repr_html_(self) -> str:
        return Result._display().html(self)

    def plot(self) -> Any:
        """The result's plots, as one Plotly figure."""
        return Result._display().figure(self)

    def to_network(self) -> Any:
        """The result's response, as a `skrf.Network`."""
        return Result._display().network(self)


class CheckedResult(Result):
    """Base of the results that can be poor. Their `checks` tell, and their `notes` are for the user."""

    if TYPE_CHECKING:

        @property
        def checks(self) -> tuple[Check, ...]: ...

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return all(check.passed for check in self.checks)
