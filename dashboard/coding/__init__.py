"""The analyses behind the Coding page."""
