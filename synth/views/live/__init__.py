"""A page that follows an analyser, or the sweeps that it saves.

| Module | Job |
|---|---|
| `watching` | `watch`: the threads that read and tune the sweeps. `saved` finds those in a folder. |
| `session` | The state, and how each sweep and each entered turn changes it |
| `guidance` | The step that comes first, its words, and its turns |
| `page`, `traces` | The page's text, and the data of its plot |
| `server` | Serves those, and takes the turns |
| `journal` | Writes the history and the log of turns |
| `simulation` | A session with a simulated analyser and filter |
"""

from synth.views.live.watching import Watch, watch

__all__ = ["Watch", "watch"]
