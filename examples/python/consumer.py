"""Print each boiler's newest forecast, and every alert. Usage: consumer.py [CONTROL PUBLISH]"""

import asyncio
import sys

from streamfc import AsyncClient


async def main() -> None:
    async with AsyncClient(*sys.argv[1:], timeout=120) as daemon:
        # After a restart it connects again, and fetches what it has missed.
        async for message in await daemon.subscribe("boiler/*", latest=True, alerts=True):
            if "kind" in message:
                print("alert:", message.summary, flush=True)
            else:
                print(f"{message.series} {message.seq}: next {message.forecast[0]:.2f}", flush=True)


asyncio.run(main())
