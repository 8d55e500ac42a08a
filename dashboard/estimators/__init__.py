"""Spike trains in, one fit per neuron out."""
