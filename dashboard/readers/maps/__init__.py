"""Maps of synaptic input, and finished laminar matrices. docs/circuits.md has the formats."""
