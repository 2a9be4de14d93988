"""The least that a responder can do: python -m benchmarks.floor PORT SERIAL_PORT"""

import asyncio
import json
import sys

import aiomqtt
import serial

from beamctl.protocol.connection import NO_DELAY
from beamctl_drivers.boards.wire import framed

LINE = framed("01", f"SET {'1F' * 16} {'2A' * 16}")


async def respond(port: int, path: str) -> None:
    with serial.Serial(path, 115200, timeout=1) as board:
        async with aiomqtt.Client("127.0.0.1", port, socket_options=[NO_DELAY]) as client:
            await client.subscribe("beamctl/floor/request/select", 1)
            print("ready", flush=True)
            async for message in client.messages:
                board.write(LINE)
                ok = b" OK " in board.read(len(LINE) - 1)
                reply = json.dumps({"id": json.loads(message.payload)["id"], "ok": ok})
                await client.publish("beamctl/floor/response/select", reply, 1)


if __name__ == "__main__":
    asyncio.run(respond(int(sys.argv[1]), sys.argv[2]))
