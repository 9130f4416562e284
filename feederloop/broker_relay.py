"""The embedded broker's quick way for a plain message: one at QoS 0 that is not retained.

It uses four of amqtt's private names: `_client_message_loop`, `_matches`, `_get_handler` and a
stream's `_reader`.
"""

import asyncio
import contextlib
import re
from collections.abc import Callable
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from feederloop_core.mqtt.wire import packet_size

# The first byte of a plain message. Those of all other messages begin alike.
_PLAIN_PUBLISH, _TYPE_BITS = 0x30, 0xF0
_PUBLISHABLE = re.compile(r"[^$+#][^+#]*")
_MOST_ROUTES = 100_000


class Inlet(asyncio.StreamReader):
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


class RelayingBroker(Broker):  # type: ignore[misc]
    """Each client must be read through an `Inlet`."""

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
        await super()._client_message_loop(client_session, handler)
