"""A Modbus TCP server that is not ours: pymodbus, with fixed registers.

Its arguments are a port, a device's address, and JSON such as {"holding": {"2000": [1, 2]}, "input": {}}.
"""

import asyncio
import json
import sys

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def registers(blocks: dict[str, list[int]]) -> list[SimData]:
    listed = [SimData(int(start), values=words, datatype=DataType.REGISTERS) for start, words in blocks.items()]
    return listed or [SimData(0, datatype=DataType.INVALID)]


async def serve(port: int, address: int, tables: dict[str, dict[str, list[int]]]) -> None:
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    device = SimDevice(address, (bits, bits, registers(tables["holding"]), registers(tables["input"])))
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    print("listening", flush=True)
    await server.serving


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])))
