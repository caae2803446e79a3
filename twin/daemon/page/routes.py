"""The page's routes. Only its own scripts read /page/, so these may change with it."""

import asyncio
import logging
from importlib.resources import files
from os import PathLike, stat_result

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from connectors.store import Cache, Database, Journal
from twin.daemon.api import JSON, daemon_of
from twin.daemon.fleet import Asset
from twin.daemon.page.detail import AssetRecord, detail
from twin.daemon.service import Daemon
from twin.daemon.tasks import TaskError, on_worker

log = logging.getLogger(__name__)

STATIC = str(files("twin.daemon.page") / "static")
MOST_READINGS = 2000
"""The most readings that an asset's charts show: the latest."""
_DETAILS_KEPT = 16
"""The assets whose charts are cached."""
_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def page_routes() -> list[BaseRoute]:
    return [
        Route("/", index),
        Route("/page/status", status),
        Route("/page/detail", Details().serve),
        Mount("/page", _Files(directory=STATIC)),
    ]


async def index(request: Request) -> Response:
    return FileResponse(f"{STATIC}/index.html", headers=HEADERS)


async def status(request: Request) -> Response:
    daemon = daemon_of(request)
    entries = zip(daemon.models, daemon.config.models, strict=True)
    about = {
        "problems": daemon.problems,
        "simulated": [each.model.name for each, entry in entries if entry.simulated],
        "topic": daemon.config.sources[0].topic,
    }
    return JSONResponse(about, headers=HEADERS)


class Details:
    """Computes one detail at a time, so that viewers, however many, hold only one worker."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._kept: dict[str, tuple[bytes, bytes]] = {}

    async def serve(self, request: Request) -> Response:
        # The asset is in the query, because a browser would resolve one named ".." in a path.
        daemon = daemon_of(request)
        asset = daemon.fleet.get(request.query_params.get("asset", ""))
        if asset is None or asset.estimate is None:
            cause = "This asset has no estimate yet." if asset else "There is no such asset."
            raise HTTPException(404, cause)
        async with self._turn:
            if await request.is_disconnected():
                return Response(status_code=204)
            estimate, body = self._kept.pop(asset.name, (b"", b""))
            if estimate != asset.estimate:
                record = await _record(daemon, asset)
                estimate, body = record.estimate, await _compute(daemon, asset, record)
            self._kept[asset.name] = estimate, body
            if len(self._kept) > _DETAILS_KEPT:
                del self._kept[next(iter(self._kept))]
        return Response(body, media_type=JSON, headers=HEADERS)


async def _record(daemon: Daemon, asset: Asset) -> AssetRecord:
    # The estimate is read second, because it may change while the checkpoint is awaited.
    checkpoint = await daemon.checkpoint(asset)
    model, estimate, lesson = asset.model_config.model, asset.estimate, asset.lesson

    def gather(database: Database) -> AssetRecord:
        journal = Journal(database, filed_only=True)
        if not (checkpoint and estimate) or (row := journal.asset(asset.name)) is None:
            raise HTTPException(503, "This asset's belief is being rebuilt.")
        most = MOST_READINGS * max(len(model.indexed), 1)
        readings = journal.latest(row, sorted(model.inspections | model.indexed), most)
        history = Cache(database).history(row.id)
        return AssetRecord(model, checkpoint, estimate, readings, history, lesson)

    return await daemon.read(asset, gather)


async def _compute(daemon: Daemon, asset: Asset, record: AssetRecord) -> bytes:
    try:
        return await on_worker(daemon.pool, detail, record)
    except TaskError as error:
        log.warning("cannot draw the charts: %s", error, extra={"asset": asset.name})
        raise HTTPException(503, "The charts could not be drawn. The log says why.") from None


class _Files(StaticFiles):
    """States each file's type, which browsers insist on for modules and systems get wrong."""

    def file_response(
        self,
        full_path: str | PathLike[str],
        stat_result: stat_result,
        scope: Scope,
        status_code: int = 200,
    ) -> Response:
        response = super().file_response(full_path, stat_result, scope, status_code)
        response.headers.update(HEADERS)
        if media_type := _TYPES.get(str(full_path).rpartition(".")[2]):
            response.headers["Content-Type"] = f"{media_type}; charset=utf-8"
        return response
