"""Files in, a recording or a table of fits out."""
