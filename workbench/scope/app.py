"""The scope's web application. It moves a motor, so every request is doubted."""

import hmac
from importlib import resources
from pathlib import Path
from typing import Any

import flask
from flask.typing import ResponseReturnValue

from rstloop.errors import InputError, RstloopError
from rstloop.units import quantity
from rstloop.workbench.scope.choices import swappable
from rstloop.workbench.scope.watcher import Watcher

_HEADERS = {
    # Plotly styles its plots inline. Nothing may come from, or be framed by, another origin.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "no-referrer",  # the link has the token in it
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def make_app(watcher: Watcher, token: str) -> flask.Flask:
    app = flask.Flask(__name__, static_folder="page")
    app.config["MAX_CONTENT_LENGTH"] = 1 << 14
    app.before_request(lambda: _refusal(flask.request, token))
    app.register_blueprint(_api(watcher), url_prefix="/api")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(RstloopError)
    def explain(error: RstloopError) -> ResponseReturnValue:
        return {"error": str(error)}, 400

    @app.get("/")
    def page() -> ResponseReturnValue:
        return app.send_static_file("index.html")

    @app.get("/page/plotly.js")
    def plotly() -> ResponseReturnValue:
        return flask.send_file(str(resources.files("plotly") / "package_data" / "plotly.min.js"))

    return app


def _refusal(request: flask.Request, token: str) -> ResponseReturnValue | None:
    own = f"{request.scheme}://{request.host}"
    follows_link = request.method == "GET" and request.path == "/"
    site = "none" if follows_link else request.headers.get("Sec-Fetch-Site", "none")
    if request.headers.get("Origin", own) != own or site not in ("same-origin", "none"):
        return {"error": "Requests from another origin are refused."}, 403
    given = request.args.get("token", "").encode(errors="replace")
    if not request.path.startswith("/page/") and not hmac.compare_digest(given, token.encode()):
        return {"error": "Open the whole link that `rstloop scope` printed, with its token."}, 403
    return None


def _api(watcher: Watcher) -> flask.Blueprint:
    api = flask.Blueprint("api", __name__)
    offered: list[Path] = []  # a browser chooses among these, and can name no other file

    @api.get("/state")
    def state() -> dict[str, Any]:
        return watcher.since(flask.request.args.get("after", 0, type=int))

    @api.get("/controllers")
    def controllers() -> list[str]:
        offered[:] = swappable(watcher.status)
        return list(map(str, offered))

    @api.post("/set")
    def set_reference() -> dict[str, Any]:
        return watcher.remote.set(repr(quantity(_field("reference"), watcher.status["measure"])))

    @api.post("/swap")
    def swap() -> dict[str, Any]:
        if (controller := Path(_field("controller"))) not in offered:
            raise InputError("that is not one of the controllers on offer.", "Reload the page.")
        return watcher.remote.swap(controller)

    @api.post("/stop")
    def stop() -> dict[str, Any]:
        return watcher.remote.stop()

    return api


def _field(name: str) -> str:
    body = flask.request.get_json(silent=True)
    if not isinstance(body, dict) or not isinstance(body.get(name), str):
        raise InputError(f"the request has no {name}.")
    return str(body[name])
