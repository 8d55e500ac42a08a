"""`tauscope coding`."""

from dashboard.errors import UserError


def coding() -> None:
    """Not available yet."""
    raise UserError("This command is not available yet.")
