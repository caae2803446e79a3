"""The HTTP routes. Each handler finds the daemon with `daemon_of(request)`."""

import asyncio
import logging
import time

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from twin.daemon.fleet import Asset
from twin.daemon.outlook import TABLES, kinds_of, rendered
from twin.daemon.service import Daemon
from twin.daemon.tasks import TaskError, on_worker

log = logging.getLogger(__name__)

JSON = "application/json"
_MONTHS, _MOST_MONTHS = 6, 36
_KEPT_FOR = 20
"""An outlook is served for this many times as long as it took. It bounds a worker's share."""


def daemon_of(request: Request) -> Daemon:
    daemon: Daemon = request.app.state.daemon
    return daemon


def asset_of(request: Request) -> Asset:
    """Find the asset that a route's `{asset:path}` names."""
    if asset := daemon_of(request).fleet.get(request.path_params["asset"]):
        return asset
    raise HTTPException(404, "There is no such asset. /api/assets lists them.")


async def healthz(request: Request) -> Response:
    return JSONResponse({"status": "ok"})


async def readyz(request: Request) -> Response:
    daemon = daemon_of(request)
    problems = daemon.problems
    answer = {"ready": not problems, "problems": problems, "given_up": daemon.given_up}
    return JSONResponse(answer, 503 if problems else 200)


async def metrics(request: Request) -> Response:
    return Response(daemon_of(request).metrics.render(), media_type="text/plain; version=0.0.4")


async def assets(request: Request) -> Response:
    summaries = b",".join(asset.summary for asset in daemon_of(request).fleet.values())
    return Response(b"[%b]" % summaries, media_type=JSON)


async def estimate(request: Request) -> Response:
    if payload := asset_of(request).estimate:
        return Response(payload, media_type=JSON)
    raise HTTPException(404, "This asset has no estimate yet.")


class Outlooks:
    """Has a worker compute one outlook at a time, however many ask for it."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._kept: dict[int, tuple[float, dict[str, bytes]]] = {}

    async def serve(self, request: Request) -> Response:
        table, months = request.path_params.get("table", ""), _months(request)
        if table and table not in TABLES:
            raise HTTPException(404, f"The outlook's tables are {' and '.join(TABLES)}.")
        async with self._turn:
            self._kept = {n: kept for n, kept in self._kept.items() if kept[0] > time.monotonic()}
            if months not in self._kept:
                bodies, seconds = await self._compute(daemon_of(request), months)
                self._kept[months] = time.monotonic() + _KEPT_FOR * seconds, bodies
            body = self._kept[months][1][table]
        if not table:
            return Response(body, media_type=JSON)
        saved_as = {"Content-Disposition": f'attachment; filename="{table}.csv"'}
        return Response(body, media_type="text/csv", headers=saved_as)

    async def _compute(self, daemon: Daemon, months: int) -> tuple[dict[str, bytes], float]:
        try:
            kinds = kinds_of(daemon.fleet)
            return await on_worker(daemon.pool, rendered, kinds, time.time(), months)
        except TaskError as error:
            log.warning("cannot compute the outlook: %s", error)
            raise HTTPException(503, "The outlook failed. The log says why.") from None


def _months(request: Request) -> int:
    asked = request.query_params.get("months", str(_MONTHS))
    if asked not in map(str, range(1, _MOST_MONTHS + 1)):
        raise HTTPException(400, f"months must be a whole number from 1 to {_MOST_MONTHS}.")
    return int(asked)


def outlook_routes() -> list[Route]:
    serve = Outlooks().serve
    return [Route("/api/outlook", serve), Route("/api/outlook/{table}.csv", serve)]


async def explain(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JSONResponse({"error": error.detail}, error.status_code, error.headers)


ROUTES = [
    Route("/healthz", healthz),
    Route("/readyz", readyz),
    Route("/metrics", metrics),
    Route("/api/assets", assets),
    Route("/api/assets/{asset:path}", estimate),
]
