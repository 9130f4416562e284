"""A broker inside the process, for the demo, benches and tests. Deployments use Mosquitto."""

import asyncio
import contextlib
import logging
import os
import re
from collections.abc import AsyncIterator, Callable
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.disconnect import DisconnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from feederloop_core.errors import RunError
from feederloop_core.mqtt import MqttConfig
from feederloop_core.mqtt.wire import packet_size

_HOST = "127.0.0.1"
_LISTENER = "default"
_BACKLOG = 1024
_HANG_UP_S = 1.0
# The first byte of a message at QoS 0 that is not retained. Those of all other messages begin alike.
_PLAIN_PUBLISH, _TYPE_BITS = 0x30, 0xF0
_PUBLISHABLE = re.compile(r"[^$+#][^+#]*")
_MOST_ROUTES = 100_000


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


class _Inlet(asyncio.StreamReader):
    """What one client sends. Its plain messages go to `relay`, since amqtt spends several tasks on each.

    Once amqtt has had one of the client's messages it gets them all, so that none overtakes another.
    """

    def __init__(self) -> None:
        super().__init__()
        self.relay: Callable[[bytes], bool] | None = None  # From the login on.
        self._is_relaying = True
        self._unsorted = bytearray()

    def feed_data(self, data: Any) -> None:
        unsorted = self._unsorted
        unsorted += data
        while self._is_relaying and 0 < (size := packet_size(unsorted)) <= len(unsorted):
            packet = bytes(unsorted[:size])
            del unsorted[:size]
            if not (packet[0] == _PLAIN_PUBLISH and self.relay and self.relay(packet)):
                self._is_relaying = packet[0] & _TYPE_BITS != _PLAIN_PUBLISH
                super().feed_data(packet)
        if not self._is_relaying:
            super().feed_data(bytes(unsorted))
            unsorted.clear()


def _topic_of(publish: bytes) -> str | None:
    """`None` unless it is one that a client may publish to (MQTT 3.1.1, 3.3.2.1 and 4.7)."""
    start = 1
    while start < 4 and publish[start] & 0x80:
        start += 1
    start += 3
    end = start + int.from_bytes(publish[start - 2 : start])
    try:
        topic = publish[start:end].decode()
    except UnicodeDecodeError:
        return None
    return topic if end <= len(publish) and _PUBLISHABLE.fullmatch(topic) else None


class _Broker(Broker):  # type: ignore[misc]
    """amqtt ends a session as soon as the client leaves, and drops what it has not yet passed on."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._filters_of: dict[str, list[str]] = {}  # By topic.

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        granted: int = await super().add_subscription(subscription, session)
        self._filters_of.clear()
        return granted

    def _relay(self, publish: bytes) -> bool:
        """Pass a plain message on as it is. False leaves it to amqtt."""
        if (topic := _topic_of(publish)) is None:
            return False
        if topic not in self._filters_of:
            if len(self._filters_of) >= _MOST_ROUTES:
                self._filters_of.clear()
            self._filters_of[topic] = [one for one in self.subscriptions if self._matches(topic, one)]
        for a_filter in self._filters_of[topic]:
            for session, _ in self.subscriptions.get(a_filter, ()):
                handler = self._get_handler(session)
                if session.transitions.state == "connected" and handler and handler.writer:
                    # A subscriber may have gone before amqtt knows, which is not the sender's fault.
                    with contextlib.suppress(RuntimeError):
                        handler.writer.write(publish)
        return True

    async def _client_message_loop(self, client_session: Session, handler: BrokerProtocolHandler) -> None:
        handler.reader._reader.relay = self._relay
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
        return asyncio.StreamReaderProtocol(_Inlet(), self._accept)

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
