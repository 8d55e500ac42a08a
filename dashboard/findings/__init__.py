"""Analyses as a reader meets them: sentences, their tables and figures. Pages show these."""
