"""`tauscope communication`."""

from dashboard.errors import UserError


def communication() -> None:
    """Not available yet."""
    raise UserError("This command is not available yet.")
