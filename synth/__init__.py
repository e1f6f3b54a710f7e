"""From a filter's scattering parameters to a verified circuit.

The names in `__all__`, which `__init__.pyi` lists, are the public interface, and are kept from release to
release. Every submodule is private. Each name is imported on first use, so that importing the package costs
nothing.
"""

import lazy_loader as _lazy_loader

from synth import _wiring as _wiring

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
