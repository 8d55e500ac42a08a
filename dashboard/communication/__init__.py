"""The analyses behind the Communication page."""
