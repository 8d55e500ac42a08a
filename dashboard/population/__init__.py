"""What a table of fits says about groups of neurons."""
