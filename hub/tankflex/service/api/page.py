"""Serves the web page: the plain files in web/, which hold no data and so need no token."""

import hashlib
from importlib import resources
from pathlib import PurePath

from fastapi import FastAPI, HTTPException, Request, Response

# Nothing from elsewhere, nothing inline, and no way to turn a string into markup.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
# Not from the system's own table, in which .js may be anything.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def mount_page(app: FastAPI) -> None:
    """The files are read now, so that an upgrade under a running hub cannot mix two versions."""
    folder = resources.files("tankflex.service").joinpath("web")
    files = {each.name: each.read_bytes() for each in folder.iterdir() if PurePath(each.name).suffix in _TYPES}

    @app.api_route("/web/{name}", methods=["GET", "HEAD"], include_in_schema=False)
    async def page_file(request: Request, name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        tag = f'"{hashlib.sha256(files[name]).hexdigest()[:16]}"'
        headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache", "ETag": tag}
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers=headers)
        return Response(files[name], media_type=_TYPES[PurePath(name).suffix], headers=headers)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def front_page(request: Request) -> Response:
        return await page_file(request, "index.html")
