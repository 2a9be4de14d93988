"""The panel's routes."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from beamctl.client.asynchronous import RELOAD_TIMEOUT_S
from beamctl.client.methods import Body
from beamctl.errors import BeamctlError, RefusedError, UnreachableError
from beamctl.panel.click_order import ClickOrder
from beamctl.panel.guard import HEADERS, Guard
from beamctl.panel.monitor import ArrayMonitor
from beamctl.protocol import requests

_SAFE_BODY_S = 0.5
_STATUS = {
    "no_token": 401,
    "foreign_host": 403,
    "foreign_origin": 403,
    "malformed": 400,
    "bad_codes": 400,
    "too_large": 413,
}


def make_app(monitor: ArrayMonitor, guard: Guard) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        following = asyncio.create_task(monitor.run())
        yield
        following.cancel()
        await asyncio.wait([following], timeout=3)

    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(lifespan=lifespan, openapi_url=None)

    order = ClickOrder()

    @app.middleware("http")
    async def guarded(
        request: Request, route: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        try:
            guard.check(request)
            response = await route(request)
        except BeamctlError as error:
            status = 503 if isinstance(error, UnreachableError) else _STATUS.get(error.code, 409)
            response = JSONResponse({"error": {"code": error.code, "message": str(error)}}, status)
        response.headers.update(HEADERS)
        return response

    @app.get("/api/state")
    async def state() -> Body:
        return await monitor.state()

    @app.get("/api/info")
    async def info() -> Body:
        return dict(await monitor.ready_client().info())

    @app.get("/api/pattern")
    async def pattern() -> Response:
        return Response(await monitor.pattern(), media_type="application/json")

    @app.get("/api/history")
    async def history() -> Body:
        return dict(await monitor.ready_client().history())

    def route_for(model: type[requests.Request[Any]]) -> Callable[[Request], Awaitable[Body]]:
        async def passed_on(request: Request) -> Body:
            body = await _body(request, model.most_bytes)
            requests.parse(body, model)
            body = {key.strip().lower(): value for key, value in body.items()}
            timeout_s = RELOAD_TIMEOUT_S if model is requests.Reload else None
            age_s = order.check(request)
            return dict(await monitor.ready_client()._request(model, body, timeout_s, age_s))

        return passed_on

    for verb, model in requests.MODELS.items():
        if model.effect.takes_a_turn:
            app.post(f"/api/{verb}")(route_for(model))

    @app.post("/api/safe")
    async def safe(request: Request) -> Body:
        order.note_safe(request)
        body: Body = {}
        # Nothing about its body can stand between an operator and safe.
        with contextlib.suppress(Exception):
            body = await asyncio.wait_for(_payload(request), _SAFE_BODY_S)
        return dict(await monitor.client.safe(hold=requests.Safe.of(body).hold))

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


async def _body(request: Request, most_bytes: int) -> Body:
    """Only as JSON, which a form on another site cannot send."""
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise RefusedError("malformed", "the body must be application/json")
    return await _payload(request, most_bytes)


async def _payload(request: Request, most_bytes: int = requests.MOST_REQUEST_BYTES) -> Body:
    payload = b""
    async for chunk in request.stream():
        if len(payload := payload + chunk) > most_bytes:
            break
    return requests.decode(payload, most_bytes)
