"""The embedded broker's relay of plain messages, against amqtt's own way and against Mosquitto."""

import asyncio

import aiomqtt
import pytest

from feederloop.broker import embedded_broker
from feederloop.broker_relay import RelayingBroker
from tests.mosquitto import Mosquitto

pytestmark = pytest.mark.timeout(60)
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00"


async def heard_through(config):
    async with aiomqtt.Client(config.host, config.port) as sender:
        async with aiomqtt.Client(config.host, config.port) as gone:
            await gone.subscribe("#")
        async with aiomqtt.Client(config.host, config.port) as listener:
            heard = []

            async def send(*messages):
                for topic, payload, keys in (*messages, ("end", b"", {})):
                    await sender.publish(topic, payload, **keys)
                while (message := await anext(listener.messages)).topic.value != "end":
                    heard.append((message.topic.value, message.payload))

            await listener.subscribe("end")
            await send(("a/Süd/b", b"too early", {}))
            await listener.subscribe("a/+/b")
            await send(("a/Süd/b", bytes(70_000), {}), ("a/b", b"no match", {}), ("a//b", b"", {}))
            await listener.unsubscribe("a/+/b")
            await listener.subscribe("c/#")
            await send(
                ("a/Süd/b", b"too late", {}), *(("c", b"%d" % k, {"retain": k == 1}) for k in range(3))
            )
    return heard


async def test_it_passes_on_what_amqtt_and_mosquitto_do_in_the_same_order(monkeypatch, tmp_path):
    expected = [("a/Süd/b", bytes(70_000)), ("a//b", b""), ("c", b"0"), ("c", b"1"), ("c", b"2")]
    with Mosquitto(tmp_path) as mosquitto:
        assert await heard_through(mosquitto.config) == expected
    async with embedded_broker() as config:
        assert await heard_through(config) == expected
    monkeypatch.setattr(RelayingBroker, "_relay", lambda self, publish: False)
    async with embedded_broker() as config:
        assert await heard_through(config) == expected


@pytest.mark.parametrize("body", [b"", b"\0\0", b"\0\3a/+", b"\0\1#", b"\0\2$a", b"\0\x09a"])
async def test_a_message_without_a_proper_topic_reaches_nobody(body):
    async with embedded_broker() as config, aiomqtt.Client(config.host, config.port) as listener:
        await listener.subscribe("#")
        await listener.subscribe("$a")
        reader, writer = await asyncio.open_connection(config.host, config.port)
        writer.write(CONNECT)
        await reader.readexactly(4)
        writer.write(bytes([0x30, len(body)]) + body)
        await asyncio.sleep(0.02)
        writer.close()
        await listener.publish("end")
        assert (await anext(listener.messages)).topic.value == "end"
