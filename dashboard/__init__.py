"""Tauscope: neuronal timescales from spike times."""

__version__ = "0.1.0"
