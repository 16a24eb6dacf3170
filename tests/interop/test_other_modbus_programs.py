"""The drivers against a server that is not ours, and the simulators against a master that is not ours.

The register values are from real devices, as their owners published them in martinstafford/daikin_d3net,
gonzojive/heatpump and wesdre/MD1001-fancoil.
"""

import json
import re
import sys
import time

import pytest

from rig import register_server
from rig.bridge import bus
from rig.process import free_port, run
from rig.waiting import wait_until


def bridge_to_pymodbus(site, broker, device, holding, inputs):
    port = free_port()
    tables = json.dumps({"holding": holding, "input": inputs})
    server = site.process([sys.executable, "-P", register_server.__file__, str(port), str(device["address"]), tables])
    server.wait_for_log("listening")
    site.bridge(broker, bus("line", f"tcp://127.0.0.1:{port}", device))


def test_a_real_daikin_unit_arrives_as_the_state_that_it_stands_for(site, broker, mqtt):
    # The dump has only the unit's status and settings. The rest says: ready, 1-00 connected, with every ability.
    inputs = {
        0: [1, 1, 0, 0, 0, 0, 0, 0, 0],
        1000: [0xBD1F, 0x1020, 0x1020],
        1400: [0] * 4,
        2000: [0x1001, 0x4212, 0x00F0, 0x0000, 0x00E8, 0x8000],
        3600: [0, 0],
    }
    holding = {1000: [0], 2000: [0x1061, 0x0202, 0x00F0], 2800: [0]}
    bridge_to_pymodbus(site, broker, {"driver": "daikin", "address": 1}, holding, inputs)

    mqtt.wait_for_state(
        "line-1-1-00",
        power=True,
        mode="cool",
        changeover="follower",
        fan_mode="low",
        target_temperature=24,
        current_temperature=23.2,
        filter_alert=True,
        fault=False,
    )


def test_a_real_fpdc_board_with_21_registers_arrives_as_the_state_that_it_stands_for(site, broker, mqtt):
    holding = {28301: [1, 4, 2, 0, 0, 0, 0, 300, 80, 210, 190, 260, 200, 250, 0, 0, 0, 0, 1, 1, 15]}
    inputs = {46801: [200, 410, 2, 1005, 0, 0, 1, 0, 0, 1]}
    bridge_to_pymodbus(site, broker, {"driver": "fpdc", "address": 15}, holding, inputs)

    mqtt.wait_for_state(
        "line-15",
        mode="heat",
        fan_mode="low",
        target_temperature=19,
        cooling_temperature=21,
        min_temperature=8,
        max_temperature=30,
        current_temperature=20,
        coil_temperature=41,
        fan_rpm=1005,
        fault=True,
    )


def test_a_real_md1001_board_arrives_as_the_state_that_it_stands_for(site, broker, mqtt):
    words = [1, 4, 2, 0, 0, 0, 0, 300, 180, 195, 200, 260, 250, 190, 1, 0, 0, 0, 0, 0, 15, 0, 1, 0, 50, 50, 0]
    bridge_to_pymodbus(site, broker, {"driver": "fpdc", "address": 15, "variant": "md1001"}, {28301: words}, {})

    state = mqtt.wait_for_state(
        "line-15", mode="heat", fan_mode="low", target_temperature=20, cooling_temperature=19.5, min_temperature=18
    )
    assert state.get("current_temperature") is None, "the board has no input registers"


# The unit; mbpoll's table (0 coils, 3 input, 4 holding) and wire address of the room temperature, and of a write;
# that write's values, and its effect. Two values make mbpoll use function 16: Gree and FPDC refuse 06.
DEVICES = {
    "daikin": ("1-00", ("3", 2004), ("4", 2000), [0x1061], {"power": True, "fan_mode": "low"}),
    "toshiba": ("1", ("3", 0), ("0", 0), [1, 0, 0, 0, 0, 0, 0, 0], {"power": True}),
    "gree": ("", ("4", 4), ("4", 19), [1, 29], {"target_temperature": 29}),
    "fpdc": ("", ("3", 46801), ("4", 28301), [1, 4], {"mode": "heat"}),
}


@pytest.mark.parametrize("transport", ["pty", "tcp"])
@pytest.mark.parametrize("driver", DEVICES)
def test_mbpoll_reads_and_writes_the_simulator(site, driver, transport):
    unit, room, place, values, effect = DEVICES[driver]
    simulator = site.simulator(f"{driver}:1,set.current_temperature=27", transport=transport)

    def mbpoll(table, address, *values):
        if transport == "pty":
            line = ["-m", "rtu", "-b", "9600", "-P", "none", simulator.port]
        else:
            line = ["-p", simulator.port.rsplit(":", 1)[1], "127.0.0.1"]
        command = ["mbpoll", "-1", "-0", "-o", "10", "-t", table, "-r", str(address), *line, *map(str, values)]
        done = run(command, site.folder)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert re.search(rf"\[{room[1]}\]:\s+270\b", mbpoll(*room))
    assert not effect.items() <= simulator.truth(unit).items()
    # A new mbpoll knows nothing of the silence that the last one's reply asks for: 25 ms on Daikin.
    time.sleep(0.05)
    mbpoll(*place, *values)
    wait_until(lambda: effect.items() <= simulator.truth(unit).items(), str(effect))
