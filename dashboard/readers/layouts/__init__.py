"""The ways in which a table or a set of arrays can hold spikes or fits."""
