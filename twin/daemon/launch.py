"""Opens what a daemon needs, runs it, and closes it all again."""

import asyncio
import gc
import logging
import secrets
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from connectors import http
from connectors.address import Address
from connectors.broker import embedded_broker
from connectors.errors import InputError
from connectors.mqtt import Endpoint
from connectors.signals import on_stop_signals
from connectors.store import Database, StoreError, open_store
from twin.daemon import api
from twin.daemon.config import Config
from twin.daemon.models import ModelConfigs
from twin.daemon.page.routes import page_routes
from twin.daemon.service import Daemon
from twin.daemon.tasks import in_background
from twin.studies.workers import cores, executor

log = logging.getLogger(__name__)


async def run(config: Config) -> None:
    """Run a daemon until SIGTERM or Ctrl-C."""
    stop = stop_on_signals()
    async with running(config):
        # A group of messages is thousands of objects, which would set off many collections.
        gc.freeze()
        gc.set_threshold(50_000)
        await stop.wait()
    log.info("stopped")


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    on_stop_signals(lambda: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    return stop


@asynccontextmanager
async def running(config: Config) -> AsyncIterator[Daemon]:
    """Keep a daemon running in the background of a block."""
    models, token = ModelConfigs(config), config.http.token()
    with ExitStack() as stack:
        database = stack.enter_context(open_store(config.state))
        client_id = _prepare(database, models)
        listener = stack.enter_context(http.listen(Address.parse(config.http.listen)))
        broker = None
        if config.mqtt.broker:
            endpoint = config.mqtt.endpoint(client_id)
        else:
            owner = config.mqtt.client_id or client_id
            broker = stack.enter_context(embedded_broker(Address.parse(config.mqtt.listen), owner))
            endpoint = Endpoint(broker.address, owner, ("3.1.1",), retain=config.mqtt.retain)
            log.info("the embedded broker listens on %s; it has no passwords", config.mqtt.listen)
        local_workers = None if config.work.cluster else min(max(cores(), 2), 8)
        pool = stack.enter_context(
            executor(config.work.cluster, config.work.workers or local_workers)
        )
        store_thread = stack.enter_context(ThreadPoolExecutor(1, "store"))
        daemon = Daemon(config, models, database, store_thread, pool, endpoint, broker)
        duties = [*daemon.duties(), http.serve(_application(daemon, token), listener)]
        async with in_background(duties):
            log.info("serving %d assets on http://%s", len(daemon.fleet), config.http.listen)
            yield daemon
            await daemon.drain()


def _application(daemon: Daemon, token: str | None) -> ASGIApp:
    routes = [*api.ROUTES, *api.outlook_routes(), *page_routes()]
    app = Starlette(routes=routes, exception_handlers={HTTPException: api.explain})
    app.state.daemon = daemon
    return http.guarded(app, token, open_paths=("/healthz", "/readyz")) if token else app


def _prepare(database: Database, models: ModelConfigs) -> str:
    """Fit the store to the models, and give a client id that only this state folder has."""
    client_id: str = database.setting("client_id", f"twin-{secrets.token_hex(6)}")
    try:
        with database.transaction():
            models.adopt(database)
            database.remember("client_id", client_id)
    except StoreError as error:
        raise InputError(f"{database.path}: cannot write: {error}. Is the disk full?") from None
    return client_id
