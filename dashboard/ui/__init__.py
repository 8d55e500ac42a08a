"""The Dash application: a shell, a sidebar and pages."""
