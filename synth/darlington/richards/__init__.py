"""Richards' synthesis: a two-port as unit elements and stubs, all of one length."""

from synth.darlington.richards.pipeline import richards
from synth.darlington.richards.result import LineCascade

__all__ = ["LineCascade", "richards"]
