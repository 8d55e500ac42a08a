"""Neuronal timescales from spike times, for notebooks and scripts. See docs/library.md.

>>> import tauscope
>>> fits = tauscope.fit("session.nwb")
>>> tauscope.plot_hierarchy(fits)
"""

from dashboard import __version__
from dashboard.library.circuits import circuits
from dashboard.library.door import TauscopeError, TauscopeWarning
from dashboard.library.functions import compare, curves, fit, read, report, stats
from dashboard.library.plots import plot_distributions, plot_hierarchy, plot_neuron
from dashboard.library.recording import Recording
from dashboard.library.showing import Dashboard, show

__all__ = [
    "Dashboard",
    "Recording",
    "TauscopeError",
    "TauscopeWarning",
    "__version__",
    "circuits",
    "compare",
    "curves",
    "fit",
    "plot_distributions",
    "plot_hierarchy",
    "plot_neuron",
    "read",
    "report",
    "show",
    "stats",
]
