"""A page on the local machine that follows the sweeps as an analyser saves them."""

from synth.views.live.watching import Watch, watch

__all__ = ["Watch", "watch"]
