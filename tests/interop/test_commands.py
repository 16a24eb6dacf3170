"""From Mosquitto through the binary to each simulated device, and back."""

import pytest

from rig.bridge import bus

COMMAND = {"mode": "cool", "target_temperature": 22, "fan_mode": "low"}
BEFORE = "set.mode=heat,set.target_temperature=25,set.fan_mode=high,set.power=false"

# The driver, its highest address, the last unit behind it, and the simulator's options for that unit.
EDGES = [
    ("daikin", 15, "4-15", "units=4-15,"),
    ("toshiba", 15, "64", "units=64,"),
    ("gree", 255, "", ""),
    ("fpdc", 32, "", ""),
]


@pytest.mark.parametrize("transport", ["pty", "tcp", "rtu+tcp"])
@pytest.mark.parametrize(("driver", "address", "unit", "options"), EDGES, ids=[edge[0] for edge in EDGES])
def test_a_command_is_confirmed_and_the_device_holds_it(site, broker, mqtt, driver, address, unit, options, transport):
    simulator = site.simulator(f"{driver}:{address},{options}{BEFORE}", transport=transport)
    site.bridge(broker, bus("line", simulator.port, {"driver": driver, "address": address}))
    name = f"line-{address}-{unit}".rstrip("-")
    mqtt.wait_for_state(name, mode="off", target_temperature=25, fan_mode="high")

    result = mqtt.command(name, **COMMAND)

    assert result["status"] == "confirmed", result
    assert COMMAND.items() <= simulator.truth(unit).items()
    before_the_result = mqtt.messages.index(mqtt.wait_for(f"hvac2mqtt/{name}/result"))
    shown = [message for message in mqtt.messages[:before_the_result] if message.topic.endswith(f"/{name}/state")]
    assert COMMAND.items() <= shown[-1].json.items()
    mqtt.wait_for("homeassistant/device/+/config", lambda message: f"hvac2mqtt/{name}" in message.text)


def test_a_command_is_confirmed_over_tls_with_a_password(site):
    broker = site.mosquitto(password="open sesame 007", tls=True)
    mqtt = site.recorder(broker)
    simulator = site.simulator(f"fpdc:15,{BEFORE}")
    config = bus("line", simulator.port, {"driver": "fpdc", "address": 15})
    bridge = site.bridge(broker, config, env={"RUST_LOG": "trace"})
    mqtt.wait_for_state("line-15")

    assert mqtt.command("line-15", **COMMAND)["status"] == "confirmed"
    assert COMMAND.items() <= simulator.truth().items()
    assert "sesame" not in bridge.log
    assert "\x1b" not in bridge.log, "a log that is not a terminal has no colours"


def test_a_write_that_is_acknowledged_and_ignored_is_unconfirmed_and_never_shown(site, broker, mqtt):
    simulator = site.simulator("gree:1,set.mode=cool,set.target_temperature=25,ignore-writes=all")
    site.bridge(broker, bus("line", simulator.port, {"driver": "gree", "address": 1, "confirm_timeout": "2s"}))
    mqtt.wait_for_state("line-1", target_temperature=25)

    result = mqtt.command("line-1", target_temperature=19)

    assert (result["status"], result["actual"]) == ("unconfirmed", {"target_temperature": 25})
    assert simulator.write_count() > 0
    assert {state["target_temperature"] for state in mqtt.states("line-1")} == {25}
    assert {"target_temperature": 19} in [state["pending"] for state in mqtt.states("line-1")]
    mqtt.wait_for_state("line-1", pending={})


def test_a_daikin_unit_switched_off_at_the_wall_comes_on_with_the_fan_speed_left_there(site, broker, mqtt):
    simulator = site.simulator("daikin:1")
    site.bridge(broker, bus("line", simulator.port, {"driver": "daikin", "address": 1}))
    mqtt.wait_for_state("line-1-1-00")
    assert mqtt.command("line-1-1-00", mode="cool", fan_mode="low")["status"] == "confirmed"
    simulator.wall("1-00", fan_mode="high", power=False)
    mqtt.wait_for_state("line-1-1-00", power=False, fan_mode="high")

    assert mqtt.command("line-1-1-00", power=True)["status"] == "confirmed"
    assert {"power": True, "fan_mode": "high"}.items() <= simulator.truth("1-00").items()


def test_while_nothing_changes_nothing_is_published_or_written(site, broker, mqtt):
    units = {"daikin": "daikin-1-1-00", "toshiba": "toshiba-1-1", "gree": "gree-1", "fpdc": "fpdc-1"}
    simulators = {driver: site.simulator(f"{driver}:1") for driver in units}
    buses = [
        bus(driver, simulator.port, {"driver": driver, "address": 1}, poll_interval="100ms")
        for driver, simulator in simulators.items()
    ]
    site.bridge(broker, "".join(buses))
    for unit in units.values():
        mqtt.wait_for_state(unit)
    # The last thing to be learnt, once every central address has been tried.
    mqtt.wait_for_state("toshiba-1", unit_count=1)

    def let_every_line_be_polled():
        for simulator, count in [(simulator, simulator.ask("transactions")) for simulator in simulators.values()]:
            simulator.wait_for_transactions(count + 30)

    let_every_line_be_polled()
    settled = mqtt.mark()
    let_every_line_be_polled()

    assert [message.topic for message in mqtt.messages[settled:] if "/bridge/" not in message.topic] == []
    assert [simulator.write_count() for simulator in simulators.values()] == [0, 0, 0, 0]
