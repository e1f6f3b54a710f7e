"""A page on this machine that follows the sweeps as an analyser saves them."""

from synth.views.live.watching import Watch, watch

__all__ = ["Watch", "watch"]
