"""The yardstick for intake: gmqtt, JSON parsing, and SQLite group commit before acknowledging.

It answers each line of standard input with the number of messages stored.
"""

import asyncio
import logging
import sqlite3
import sys

import gmqtt
import orjson


async def main(port, folder):
    database = sqlite3.connect(f"{folder}/bare.db")
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        "CREATE TABLE readings (topic TEXT, clock REAL, value REAL)"
    )
    loop = asyncio.get_running_loop()
    rows, stored, committed = [], 0, loop.create_future()

    def commit():
        nonlocal stored, committed
        with database:
            database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
        stored += len(rows)
        rows.clear()
        committed.set_result(0)
        committed = loop.create_future()

    async def on_message(client, topic, payload, qos, properties):
        if not rows:
            loop.call_soon(commit)
        reading = orjson.loads(payload)
        rows.append((topic, reading["cycles"], reading["stress"]))
        return await committed

    subscribed = asyncio.Event()
    client = gmqtt.Client("bare", optimistic_acknowledgement=False, receive_maximum=1000)
    client.on_message, client.on_subscribe = on_message, lambda *_: subscribed.set()
    await client.connect("127.0.0.1", port)
    client.subscribe("sensors/+", qos=1)
    await subscribed.wait()
    while await asyncio.to_thread(sys.stdin.readline):
        print(stored, flush=True)
    await client.disconnect()


if __name__ == "__main__":
    logging.disable()  # gmqtt complains of each acknowledgement that is left when it stops.
    asyncio.run(main(int(sys.argv[1]), sys.argv[2]))
