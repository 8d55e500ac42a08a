"""What the routes that only our own scripts call have in common."""

import sqlite3
from typing import Any

from flask import Blueprint, abort, request
from pydantic import ValidationError

from dashboard.errors import UserError
from dashboard.workspace.faults import ReadOnlyError, explained


def script_routes(name: str) -> Blueprint:
    """Under `/name`. Errors are answered as JSON with a message for the user."""
    routes = Blueprint(name, __name__, url_prefix=f"/{name}")

    @routes.before_request
    def refuse_other_sites() -> None:
        # A browser lets no other site send this header without our consent.
        if request.method != "GET" and "X-Tauscope" not in request.headers:
            abort(403)

    @routes.errorhandler(UserError)
    def explain(error: UserError) -> Any:
        return {"error": str(error)}, 403 if isinstance(error, ReadOnlyError) else 400

    @routes.errorhandler(ValidationError)
    def explain_request(error: ValidationError) -> Any:
        return {"error": f"The request was not understood: {error.errors()[0]['msg']}."}, 400

    @routes.errorhandler(OSError)
    @routes.errorhandler(sqlite3.DatabaseError)
    def explain_disk(error: Exception) -> Any:
        return {"error": explained(error)}, 507

    return routes
