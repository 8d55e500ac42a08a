"""Receives files in chunks, straight to disk. `dcc.Upload` would hold them whole in memory."""

from typing import Any

from flask import Blueprint, abort, request

from dashboard.errors import UserError
from dashboard.readers.formats.registry import WANTED_FILES
from dashboard.ui.backend import Backend

_LARGEST_CHUNK_BYTES = 64 * 2**20


def upload_routes(backend: Backend) -> Blueprint:
    routes = Blueprint("uploads", __name__, url_prefix="/uploads")
    uploads = backend.workspace.uploads

    @routes.before_request
    def refuse_other_sites() -> None:
        # A browser lets no other site send this header without our consent.
        if "X-Tauscope" not in request.headers:
            abort(403)

    @routes.get("/wanted")
    def wanted() -> Any:
        return {"pattern": WANTED_FILES}

    @routes.post("")
    def begin() -> Any:
        sizes = (request.args.get(name, 0, type=int) for name in ("files", "bytes"))
        return {"id": uploads.begin(*sizes)}

    @routes.put("/<upload_id>")
    def append(upload_id: str) -> Any:
        request.max_content_length = _LARGEST_CHUNK_BYTES
        offset = request.args.get("offset", 0, type=int)
        uploads.append(upload_id, request.args["name"], offset, request.stream)
        return {}

    @routes.delete("/<upload_id>")
    def abandon(upload_id: str) -> Any:
        uploads.discard(upload_id)
        return {}

    @routes.errorhandler(UserError)
    def explain(error: UserError) -> Any:
        return {"error": str(error)}, 400

    @routes.errorhandler(OSError)
    def explain_disk(error: OSError) -> Any:
        return {"error": f"The server could not store the upload ({error.strerror})."}, 507

    return routes
