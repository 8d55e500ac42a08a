"""Slow work whose result is cached, and the selection of neurons that it starts from."""
