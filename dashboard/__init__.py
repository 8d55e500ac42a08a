"""Tauscope: neuronal timescales from spike times."""

__version__ = "0.2.0"
