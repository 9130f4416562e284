"""An emulator's answer to one Modbus request."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU

from device_drivers.maps.registers import Table
from device_drivers.modbus.codec import from_words, to_words
from sim_devices.emulators.emulator import Emulator
from sim_devices.emulators.faults import ILLEGAL_FUNCTION, ILLEGAL_VALUE, Rejection


class Read(NamedTuple):
    table: Table
    most: int  # That the protocol lets one request ask for.


# By function.
READS = {1: Read("coil", 2000), 2: Read("discrete", 2000), 3: Read("holding", 125), 4: Read("input", 125)}
_USUAL_BASE = 40000
# A request's function and address, and then its count or its one value.
_HEAD = struct.Struct(">BHH")
_COIL_STATES = {0x0000: False, 0xFF00: True}
_MOST_WRITTEN = 123


class PlainRequest(NamedTuple):
    """With the names of pymodbus's requests."""

    function_code: int
    address: int
    registers: Sequence[int] = ()
    bits: Sequence[bool] = ()
    count: int = 1  # type: ignore[assignment]


def plain_request(pdu: bytes) -> PlainRequest | None:
    """A well-formed read, or a write as drivers make it. `None` leaves any other to pymodbus."""
    if len(pdu) < _HEAD.size:
        return None
    (function, address, number), rest = _HEAD.unpack_from(pdu), pdu[_HEAD.size :]
    if function in READS and not rest and 1 <= number <= READS[function].most:
        return PlainRequest(function, address, count=number)
    if function == 5 and not rest and number in _COIL_STATES:
        return PlainRequest(function, address, bits=[_COIL_STATES[number]])
    if function == 6 and not rest:
        return PlainRequest(function, address, [number])
    if function == 16 and 1 <= number <= _MOST_WRITTEN and 2 * number == len(rest) - 1 == rest[0]:
        return PlainRequest(function, address, to_words(rest[1:]), count=number)
    return None


def reply_to(request: ModbusPDU | PlainRequest, unit: Emulator) -> bytes | None:
    """The reply's PDU, or `None` for silence."""
    function = request.function_code
    if function in READS:
        return _reply_to_read(function, request.address, request.count, unit)
    if function == 6 and "no_function_6" in unit.faults:
        return bytes([function | 0x80, ILLEGAL_FUNCTION]) if unit.faults["no_function_6"] else None
    try:
        return bytes([function]) + _write(request, unit)
    except Rejection as rejection:
        return bytes([function | 0x80, rejection.code])


def _reply_to_read(function: int, address: int, count: int, unit: Emulator) -> bytes:
    table, most = READS[function]
    try:
        if not 1 <= count <= most:
            raise Rejection(ILLEGAL_VALUE)
        data = unit.read(table, address, count)
    except Rejection as rejection:
        return bytes([function | 0x80, rejection.code])
    if table in ("coil", "discrete"):
        data = sum(bit << place for place, bit in enumerate(data)).to_bytes((len(data) + 7) // 8, "little")
    return bytes([function, len(data)]) + data


def _write(request: ModbusPDU | PlainRequest, unit: Emulator) -> bytes:
    function = request.function_code
    if function not in (5, 6, 15, 16):
        raise Rejection(ILLEGAL_FUNCTION)
    if function == 6 and request.address in unit.without_function_6:
        raise Rejection(ILLEGAL_FUNCTION)
    is_coil = function in (5, 15)
    count = len(request.bits if is_coil else request.registers)
    if not count or (function in (15, 16) and count != request.count):
        raise Rejection(ILLEGAL_VALUE)
    if is_coil:
        unit.write("coil", request.address, bytes(request.bits))
    else:
        unit.write("holding", request.address, from_words(request.registers))
    echo = count if function > 6 else 0xFF00 * request.bits[0] if is_coil else request.registers[0]
    address = request.address % _USUAL_BASE if "wrong_echo" in unit.faults else request.address
    return struct.pack(">HH", address, echo)
