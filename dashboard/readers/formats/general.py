"""Containers that hold anything, so that their layout must be worked out. They are tried last."""

from dashboard.readers.formats import matlab, numpy_files, tables

GENERAL_FORMATS = (matlab.FORMAT, tables.FORMAT, numpy_files.FORMAT)
