"""From a filter's scattering parameters to a verified circuit.

The names in `__all__` are the public interface, and are kept from release to release. Every submodule is
private. Each name is imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "CouplingMatrix": "coupling.matrix",
    "Extraction": "coupling.extraction",
    "InputError": "data.errors",
    "SimulationError": "data.errors",
    "Sweep": "data.sweep",
    "SynthError": "data.errors",
    "Verification": "simulate.verification",
    "circuit_graph": "views.export",
    "coupling_graph": "coupling.graph",
    "design": "coupling.design",
    "example": "coupling.example",
    "export": "views.export",
    "extract": "coupling.extraction",
    "read": "data.reading",
    "read_matrix": "coupling.stored",
    "extract_many": "coupling.extraction",
    "fit": "rational.fitting",
    "compare_methods": "rational.comparison",
    "read_model": "rational.stored",
    "RationalModel": "rational.model",
    "complete": "darlington.completion",
    "cascade": "darlington.cascade",
    "richards": "darlington.richards",
    "lattice": "darlington.lattice",
    "read_lattice": "darlington.lattice",
    "saw": "darlington.saw",
    "ladder": "darlington.ladder",
    "deembed": "multiplexer",
    "solve_topology": "coupling.solutions",
    "tune": "tuning",
    "calibrate": "tuning",
    "read_screws": "tuning",
    "estimate_yield": "tuning",
    "watch": "views.live",
    "verify": "simulate.netlists",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'synth' has no attribute {name!r}")
    return getattr(import_module(f"synth.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
