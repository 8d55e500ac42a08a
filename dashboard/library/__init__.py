"""What commands and notebooks both call. `tauscope.py` names the public part."""
