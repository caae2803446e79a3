import asyncio

import httpx
import pytest
from starlette.responses import PlainTextResponse

from connectors.address import Address
from connectors.errors import InputError
from connectors.http import guarded, listen, serve


def status(path, **options):
    async def ask():
        listener = listen(Address("127.0.0.1", 0))
        app = guarded(PlainTextResponse("hello"), "sésame", open_paths=["/healthz"])
        server = asyncio.create_task(serve(app, listener))
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as client:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}{path}"
            response = await client.get(url, **options)
        server.cancel()
        await asyncio.wait([server])
        return response.status_code

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("path", "options", "expected"),
    [
        ("/metrics", {}, 401),
        ("/metrics", {"headers": {"Authorization": "Bearer sesame"}}, 401),
        ("/metrics", {"headers": {"Authorization": "Basic ?=x"}}, 401),
        ("/metrics", {"headers": {"Authorization": "Bearer sésame".encode()}}, 200),
        ("/", {"auth": ("anyone", "sésame")}, 200),
        ("/healthz", {}, 200),
    ],
)
def test_only_the_token_opens_what_is_guarded(path, options, expected):
    assert status(path, **options) == expected


def test_a_port_in_use_is_one_clear_message():
    with (
        listen(Address("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="another --http"),
    ):
        listen(Address(*taken.getsockname()))
