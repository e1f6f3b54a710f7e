"""What a view is: the functions that show and save one kind of result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Concatenate, Generic, TypeVar

from exporters.page import Table
from exporters.plots import Plot
from synth.data.result import Result
from synth.data.sweep import Sweep
from synth.views.outcome import Outcome

if TYPE_CHECKING:
    from synth.circuit.graph import Circuit

_R = TypeVar("_R", bound=Result)


@dataclass(frozen=True)
class Templates(Generic[_R]):
    """The formats in `templates/<folder>/`, and the function that gives them their data."""

    folder: str
    data: Callable[Concatenate[_R, ...], Mapping[str, Any]]


@dataclass(frozen=True)
class View(Generic[_R]):
    """How results of one `kind` are shown and saved. What a kind does not have is None.

    `tables` and `plots` serve the notebook. `sweep` is the response, for `to_network` and Touchstone, and
    `circuit` the graph, for the netlist formats. `summary` describes a stored result in the JSON of
    `synth export`. `outcome` is all that a command or `synth.save` writes, with the circuit verified.
    """

    kind: type[_R]
    tables: Callable[[_R], list[Table]]
    plots: Callable[[_R], list[Plot]]
    sweep: Callable[[_R], Sweep] | None = None
    circuit: Callable[Concatenate[_R, ...], "Circuit"] | None = None
    templates: Templates[_R] | None = None
    summary: Callable[[_R], Mapping[str, Any]] | None = None
    outcome: Callable[Concatenate[_R, ...], Outcome] | None = None
