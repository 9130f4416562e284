import asyncio
import struct

import pytest

from feederloop_core.clock import ManualClock
from sim_devices import emulators
from sim_devices.emulators import EmulatorServer
from tests.test_device_drivers.rig import sunny


async def reply_to(server, *parts):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    for part in parts:
        writer.write(part)
        await asyncio.sleep(0.01)
    async with asyncio.timeout(20):
        header = await reader.readexactly(6)
        reply = header + await reader.readexactly(header[-1])
    writer.close()
    return reply


@pytest.mark.parametrize(
    ("function", "address", "count", "answer"),
    [(3, 40000, 2, b"\3\4SunS"), (3, 40060, 125, b"\3\xfa"), (3, 7, 1, b"\x83\2"), (1, 0, 9, b"\x81")],
)
async def test_a_whole_read_is_answered_as_pymodbus_answers_one_that_comes_in_parts(
    function, address, count, answer
):
    request = struct.pack(">HHHBBHH", 0xBEEF, 0, 6, 9, function, address, count)
    async with EmulatorServer({9: emulators.inverter(sunny(), ManualClock(), 100)}) as server:
        whole = await reply_to(server, request)
        assert whole == await reply_to(server, request[:5], request[5:])
        assert whole[7:].startswith(answer) and server.requests == 2


@pytest.mark.parametrize(
    ("pdu", "answer"),
    [
        ("05 0001 ff00", "05 0001 ff00"),
        ("05 0000 0000", "05 0000 0000"),
        ("05 0001 0001", "05 0001 ff00"),
        ("05 0007 ff00", "85 02"),
        ("06 0000 003c", "06 0000 003c"),
        ("06 0001 003c", "86 02"),
        ("10 0000 0001 02 003c", "10 0000 0001"),
        ("10 0000 0002 04 003c 0001", "90 02"),
        ("0f 0000 0002 01 03", "0f 0000 0002"),
    ],
)
async def test_a_whole_write_does_what_pymodbus_does_with_one_that_comes_in_parts(pdu, answer):
    request = struct.pack(">HHHB", 0xBEEF, 0, 1 + len(bytes.fromhex(pdu)), 9) + bytes.fromhex(pdu)
    outcomes = []
    for parts in ([request], [request[:5], request[5:]]):
        unit = emulators.thermostat(sunny(), ManualClock())
        async with EmulatorServer({9: unit}) as server:
            reply = await reply_to(server, *parts)
        held = unit.read("coil", 0, 2), unit.read("holding", 0, 1)
        outcomes.append((reply, held, unit.command, unit.writes, server.requests))
    assert outcomes[0] == outcomes[1] and reply[7:] == bytes.fromhex(answer)
