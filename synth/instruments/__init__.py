"""Reading sweeps from a network analyser, and leaving its set-up as it was.

`analyser` opens a `link`, recognises the instrument, and puts its settings back after each sweep. Each family
has a module: `pna`, `ena`, `znb` and `librevna` speak through `scpi`, and `nanovna` through its own shell.
They give `traces`, which become a `Sweep`. `simulated` is a PNA on 127.0.0.1, built on `simulator`.
"""

from synth.instruments.analyser import Analyser, capture, connect
from synth.instruments.link import is_resource

__all__ = ["Analyser", "capture", "connect", "is_resource"]
