"""Serves emulators through pymodbus: Modbus TCP, RTU over TCP, or RTU on a pty."""

import asyncio
import os
import struct
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Literal, Self

from pymodbus import FramerType
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice

from feederloop_core.errors import RunError
from sim_devices.emulators.emulator import Emulator
from sim_devices.emulators.null_modem import null_modem
from sim_devices.emulators.replies import plain_request, reply_to

# Modbus TCP: transaction, protocol, the length of all that follows, and the unit.
_HEADER = struct.Struct(">HHHB")


class EmulatorServer:
    """Use as `async with EmulatorServer({1: emulator}) as server`; drivers then reach `server.address`.

    A unit that is not there stays silent, as on a serial line.
    """

    def __init__(
        self,
        units: Mapping[int, Emulator],
        host: str = "127.0.0.1",
        port: int = 0,
        transport: Literal["tcp", "rtu_over_tcp", "pty"] = "tcp",
    ) -> None:
        self.units = units
        self._faults = [unit.faults for unit in units.values()]
        self.port = port
        self._pty = ""
        self.requests = 0
        self._host = host
        self._transport = transport
        self._clients: set[_Client] = set()
        self._closers = ExitStack()
        self._busy_until_s = 0.0

    @property
    def address(self) -> str:
        return self._pty or (
            f"[{self._host}]:{self.port}" if ":" in self._host else f"{self._host}:{self.port}"
        )

    async def __aenter__(self) -> Self:
        # pymodbus insists on a data store, though every request is answered by an emulator.
        store = SimDevice(0, simdata=[SimData(0)])
        server: Any
        with ExitStack() as closers:
            if self._transport == "pty":
                own_end, self._pty = closers.enter_context(null_modem())
                server = ModbusSerialServer(store, port=own_end)
            else:
                framer = FramerType.SOCKET if self._transport == "tcp" else FramerType.RTU
                server = ModbusTcpServer(store, framer=framer, address=(self._host, self.port))
            server.callback_new_connection = lambda: _Client(server, self)
            await self._listen(server)
            closers.callback(server.close)
            self._closers = closers.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.drop_connections()
        self._closers.close()
        # The sockets close on the loop's next turn.
        await asyncio.sleep(0)

    def drop_connections(self) -> None:
        """Cut every client off, as a network outage would. A serial line has no connection to drop."""
        for client in list(self._clients):
            client.drop()

    async def _listen(self, server: Any) -> None:
        # `listen` would swallow the cause of a failure.
        server.is_listener = True
        try:
            opened = await server.call_create()
        except (OSError, OverflowError, UnicodeError) as error:
            number = getattr(error, "errno", None)
            cause = os.strerror(number).lower() if number and number > 0 else str(error)
            raise RunError(f"cannot serve Modbus on {self._host}:{self.port}: {cause}") from None
        if self._transport == "pty":
            server.transport = opened[0]
        else:
            server.transport, self.port = opened, opened.sockets[0].getsockname()[1]

    def _admit(self, client: "_Client") -> None:
        if self._transport == "pty":
            return
        units = self.units.values()
        if self._is_offline() or (self._clients and self._has("one_client")):
            client.drop()
            return
        self._clients.add(client)
        for unit in units:
            unit.connected()

    def _has(self, fault: str) -> bool:
        return any(fault in faults for faults in self._faults)

    def _is_offline(self) -> bool:
        return all("offline" in unit.faults for unit in self.units.values())

    def _answering(self, number: int) -> Emulator | None:
        self.requests += 1
        unit = self.units.get(number)
        if unit is None or "unit_126" in unit.faults:
            moved = (unit for unit in self.units.values() if "unit_126" in unit.faults)
            unit = next(moved, None) if number == 126 else None
        if unit is not None and "offline" in unit.faults:
            if self._is_offline():
                self.drop_connections()
            return None
        return unit


class _Client(ServerRequestHandler):
    """One connection. It answers without the task that pymodbus would start for every request."""

    def __init__(self, owner: Any, server: EmulatorServer) -> None:
        super().__init__(owner, None, None, None)  # type: ignore[no-untyped-call]
        self._server = server
        self._held: dict[int, list[bytes]] = {}
        self._opened_s = self.loop.time()

    def callback_connected(self) -> None:
        self._server._admit(self)

    def callback_disconnected(self, exc: Exception | None) -> None:
        self._server._clients.discard(self)

    def data_received(self, data: bytes) -> None:
        if self._answered_plainly(data):
            return
        if self.transport and self._server._has("adapter_echo"):
            # `send` would throw away the part of a request that has come so far.
            self.transport.write(data)  # type: ignore[attr-defined]
        super().data_received(data)

    def _answered_plainly(self, data: bytes) -> bool:
        """Most requests come whole, one at a time and over TCP, with no fault shown. Those skip pymodbus."""
        server = self._server
        if len(data) < _HEADER.size or server._transport != "tcp" or self.recv_buffer or self._held:
            return False
        transaction, protocol, length, number = _HEADER.unpack_from(data)
        pdu, unit = data[_HEADER.size :], server.units.get(number)
        if protocol or length != 1 + len(pdu) or not self.transport or not unit or any(server._faults):
            return False
        if (request := plain_request(pdu)) is None:
            return False
        server.requests += 1
        if reply := reply_to(request, unit):
            frame = _HEADER.pack(transaction, 0, 1 + len(reply), number) + reply
            self.transport.write(frame)  # type: ignore[attr-defined]
        return True

    def drop(self) -> None:
        self._server._clients.discard(self)
        self.close()

    def handle_later(self, pdu: ModbusPDU, addr: tuple[Any, ...] | None) -> None:
        unit = self._server._answering(pdu.dev_id) if self.transport else None
        if unit is None or self.loop.time() - self._opened_s < unit.faults.get("quiet_after_connect", 0):
            return
        if delay_s := unit.faults.get("slow_replies"):
            # The units at one address share a line, so each request waits for those before it.
            self._server._busy_until_s = max(self._server._busy_until_s, self.loop.time()) + delay_s
            self.loop.call_at(self._server._busy_until_s, self._answer, pdu, unit)
        else:
            self._answer(pdu, unit)

    def _answer(self, pdu: ModbusPDU, unit: Emulator) -> None:
        reply = reply_to(pdu, unit)
        if reply is None or not self.transport:
            return
        frame = self.framer.encode(reply, pdu.dev_id, pdu.transaction_id)
        if pdu.dev_id in self._held:
            self._held[pdu.dev_id].append(frame)
        elif "late_reply" in unit.faults:
            self._held[pdu.dev_id] = [frame]
            self.loop.call_later(unit.faults.pop("late_reply"), self._send_held, pdu.dev_id)
        else:
            self.send(frame)

    def _send_held(self, number: int) -> None:
        frames = self._held.pop(number)
        if self.transport:
            self.send(b"".join(frames))
