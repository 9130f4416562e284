"""A broker inside the process, for the demo, benches and tests. Deployments use Mosquitto."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.disconnect import DisconnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from feederloop.broker_relay import Inlet, RelayingBroker
from feederloop_core.errors import RunError
from feederloop_core.mqtt import MqttConfig

_HOST = "127.0.0.1"
_LISTENER = "default"
_BACKLOG = 1024
_HANG_UP_S = 1.0


@contextlib.asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[MqttConfig]:
    """Serve MQTT on loopback, to anyone, and give the config that reaches it. Port 0 takes a free one."""
    _quieten_amqtt()
    broker = _Broker(
        {
            # The socket is ours, so that we learn its port and can hang up on clients that linger.
            "listeners": {_LISTENER: {"type": "external"}},
            # Each plugin costs tasks for every packet; this is the only one it cannot run without.
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    clients = _Clients(broker)
    try:
        server = await asyncio.get_running_loop().create_server(
            clients.protocol, _HOST, port, backlog=_BACKLOG, start_serving=False
        )
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise RunError(f"the broker cannot listen on {_HOST}:{port}: {cause}; choose another port") from None
    with contextlib.closing(server):
        await broker.start()
        try:
            await server.start_serving()
            yield MqttConfig(host=_HOST, port=server.sockets[0].getsockname()[1])
        finally:
            server.close()
            await clients.hang_up()
            await broker.shutdown()


def _quieten_amqtt() -> None:
    """It warns of every client that leaves abruptly. A level that the program has chosen stands."""
    for logger in map(logging.getLogger, ("amqtt", "transitions")):
        if logger.level == logging.NOTSET:
            logger.setLevel(logging.CRITICAL)


class _Broker(RelayingBroker):
    """amqtt ends a session as soon as the client leaves, and drops what it has not yet passed on."""

    async def _client_message_loop(self, client_session: Session, handler: BrokerProtocolHandler) -> None:
        leaving = handler.wait_disconnect

        async def leaving_with_all_passed_on() -> DisconnectPacket | None:
            goodbye = await leaving()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HANG_UP_S):
                    await client_session.delivered_message_queue.join()
            return goodbye

        handler.wait_disconnect = leaving_with_all_passed_on
        await super()._client_message_loop(client_session, handler)

    async def _handle_message_delivery(
        self, client_session: Session, handler: BrokerProtocolHandler, wait_deliver: asyncio.Future[Any]
    ) -> bool:
        stays: bool = await super()._handle_message_delivery(client_session, handler, wait_deliver)
        if wait_deliver.result() is not None:
            client_session.delivered_message_queue.task_done()
        return stays


class _Clients:
    """The broker's connections. asyncio sets TCP_NODELAY on each."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._writers: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def protocol(self) -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(Inlet(), self._accept)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._serve(reader, writer))
        self._writers[task] = writer
        task.add_done_callback(self._writers.pop)

    async def hang_up(self) -> None:
        for writer in self._writers.values():
            writer.transport.abort()
        if self._writers:
            _, stuck = await asyncio.wait(self._writers, timeout=_HANG_UP_S)
            for task in stuck:
                task.cancel()
            await asyncio.gather(*stuck, return_exceptions=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await self._broker.stream_connected(reader, writer, _LISTENER)
        except Exception:
            # amqtt lets a reset or a malformed packet escape; either ends only this client.
            logging.getLogger(__name__).debug("the embedded broker dropped a client", exc_info=True)
        finally:
            writer.transport.abort()
