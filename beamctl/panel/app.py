"""The panel's routes."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from beamctl.client.asynchronous import Body
from beamctl.errors import BeamctlError, RefusedError, UnreachableError
from beamctl.panel.click_order import ClickOrder
from beamctl.panel.guard import HEADERS, Guard
from beamctl.panel.monitor import ArrayMonitor
from beamctl.protocol import requests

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
        return await monitor.ready_client().info()

    @app.get("/api/pattern")
    async def pattern() -> Response:
        return Response(await monitor.pattern(), media_type="application/json")

    @app.get("/api/history")
    async def history() -> Body:
        return await monitor.ready_client().history()

    async def switch(request: Request, model: type[requests.Parsed]) -> requests.Parsed:
        asked = requests.parse(await _body(request, model.most_bytes), model)
        order.check(request)
        return asked

    @app.post("/api/select")
    async def select(request: Request) -> Body:
        asked = await switch(request, requests.Select)
        return await monitor.ready_client().select(asked.beam, at=asked.at)

    @app.post("/api/steer")
    async def steer(request: Request) -> Body:
        aim = await switch(request, requests.Steer)
        return await monitor.ready_client().steer(aim.azimuth_deg, aim.elevation_deg, like=aim.like)

    @app.post("/api/codes")
    async def codes(request: Request) -> Body:
        asked = await switch(request, requests.SetCodes)
        return await monitor.ready_client().codes(
            asked.attenuator_codes, asked.phase_codes, element=asked.element, at=asked.at
        )

    @app.post("/api/sequence")
    async def sequence(request: Request) -> Body:
        asked = await switch(request, requests.Sequence)
        return await monitor.ready_client().sequence(asked.dwells, repeat=asked.repeat, at=asked.at)

    @app.post("/api/stop_sequence")
    async def stop_sequence(request: Request) -> Body:
        await switch(request, requests.StopSequence)
        return await monitor.ready_client().stop_sequence()

    @app.post("/api/safe")
    async def safe(request: Request) -> Body:
        order.note_safe(request)
        return await monitor.client.safe()

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


async def _body(request: Request, most_bytes: int) -> Body:
    """Only as JSON, which a form on another site cannot send."""
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise RefusedError("malformed", "the body must be application/json")
    payload = b""
    async for chunk in request.stream():
        if len(payload := payload + chunk) > most_bytes:
            break
    return requests.decode(payload, most_bytes)
