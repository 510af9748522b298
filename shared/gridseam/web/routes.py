"""The routes of a console: its shell and static files, and pages and figures for a key."""

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse

from gridseam.contracts.problems import ForbiddenError, NotFoundError
from gridseam.errors import InputError
from gridseam.plots.style import CONFIG
from gridseam.web.templating import templates_of
from gridseam.web.views import Console, open_view

# plotly.js starts from empty style elements and attributes. This hash admits those and no other.
_EMPTY = base64.b64encode(hashlib.sha256(b"").digest()).decode()
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; "
        f"style-src 'self' 'unsafe-hashes' 'sha256-{_EMPTY}'; "
        "img-src 'self' data: blob:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "no-referrer",
}
_PLOTLY = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def mount(app: FastAPI, console: Console) -> None:
    """The key travels in a header and never in a cookie, so no other site can make it travel."""
    router = APIRouter(include_in_schema=False)
    templates = templates_of(console.package)
    static = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
    static[_PLOTLY.name] = _PLOTLY

    @router.get("/")
    def console_shell() -> Response:
        shell = templates.get_template("shell.html").render(
            name=console.name, plot_config=CONFIG, unwanted_styles=_street_map_styles()
        )
        return HTMLResponse(shell, headers=_HEADERS)

    @router.get("/console/static/{name}")
    def console_file(request: Request, name: str) -> Response:
        if name not in static:
            raise NotFoundError("there is no such file")
        path, headers = static[name], {"cache-control": "no-cache"}
        file = FileResponse(path, 200, headers, _MEDIA_TYPES[path.suffix], stat_result=path.stat())
        if request.headers.get("if-none-match") == file.headers["etag"]:
            return Response(status_code=304, headers=headers)
        return file

    @router.get("/console/pages/{name}")
    def console_page(request: Request, name: str) -> Response:
        with open_view(request) as view:
            pages = console.pages.get(view.caller.role)
            if pages is None:
                raise ForbiddenError(f"this console has no pages for a {view.caller.role}'s key")
            name = name if name in pages else next(iter(pages))
            try:
                template, context = pages[name].template, pages[name].read(view)
            except (InputError, NotFoundError, ForbiddenError) as error:
                template, context = "refusal.html", {"cause": str(error)}
        frame = {"view": view, "pages": pages, "current": name, "roles": list(console.pages)}
        page = templates.get_template(template).render(frame | context)
        return HTMLResponse(page, headers=_HEADERS)

    @router.get("/console/figures/{name}")
    def console_figure(request: Request, name: str) -> Response:
        with open_view(request) as view:
            if name not in console.figures:
                raise NotFoundError("there is no such figure")
            return Response(console.figures[name](view).to_json(), media_type="application/json")

    app.include_router(router)


@cache
def _street_map_styles() -> list[str]:
    """plotly.js writes inline styles for street maps, unless elements with these ids exist."""
    return re.findall(r'getElementById\("([0-9a-f]{64})"\)', _PLOTLY.read_text(encoding="utf-8"))
