"""Containers that hold anything, so that their layout must be worked out. They are tried last."""

from dashboard.readers.formats import json_files, matlab, numpy_files, plain_hdf5, tables

GENERAL_FORMATS = (
    matlab.FORMAT,
    tables.FORMAT,
    numpy_files.FORMAT,
    plain_hdf5.FORMAT,
    json_files.FORMAT,
)
