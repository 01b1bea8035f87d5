"""A TCP proxy on loopback, whose connections a test can cut."""

import asyncio
import socket
import struct
from contextlib import suppress
from threading import Thread

# How long bytes vanish before a cut, so that messages which were sent do not arrive.
_LOSS_SECONDS = 0.05


class Proxy:
    """Passes connections on to `port` on loopback. `prepare` runs first on the thread that makes those."""

    def __init__(self, prepare=lambda: None):
        self.port = None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._links, self._losing = set(), ()
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever)
        self._thread.start()
        self._server = self._call(self._listen(prepare))

    def cut(self, losing=()):
        """Resets every connection, after losing what goes "up" or "down" for a moment. Returns how many there were."""
        return self._call(self._cut(losing))

    def close(self):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _listen(self, prepare):
        prepare()
        return await asyncio.start_server(self._serve, sock=self._listener)

    async def _close(self):
        self._server.close()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await self._cut(())
            await asyncio.wait(others, timeout=_LOSS_SECONDS)

    async def _cut(self, losing):
        self._losing = losing
        await asyncio.sleep(_LOSS_SECONDS if losing else 0)
        links, self._links, self._losing = self._links, set(), ()
        for link in links:
            _reset(*link)
        return len(links)

    async def _serve(self, from_client, to_client):
        try:
            if self.port is None:
                raise ConnectionRefusedError
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.port)
        except OSError:
            _reset(to_client)
            return
        link = (to_client, to_broker)
        self._links.add(link)
        await asyncio.gather(self._pump(from_client, to_broker, "up"), self._pump(from_broker, to_client, "down"))
        self._links.discard(link)

    async def _pump(self, reader, writer, direction):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if direction not in self._losing:
                    writer.write(data)
                    await writer.drain()
        writer.close()


def _reset(*writers):
    for writer in writers:
        with suppress(OSError):
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        writer.transport.abort()
