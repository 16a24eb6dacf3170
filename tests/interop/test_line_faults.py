"""The binary on a line that misbehaves."""

import pytest

from rig.bridge import bus
from rig.waiting import wait_until

# Each line's vendors, the simulator's devices, and its units as (id, device, label).
LINES = {
    "gateways": (
        {"daikin": "1", "toshiba": "2"},
        ["daikin:1,units=12", "toshiba:2,units=1-3"],
        [(f"line-1-1-{n:02}", 1, f"1-{n:02}") for n in range(12)] + [(f"line-2-{n}", 2, str(n)) for n in (1, 2, 3)],
    ),
    "single units": (
        {"gree": "1-2", "fpdc": "3-4"},
        ["gree:1-2", "fpdc:3-4"],
        [(f"line-{n}", n, "") for n in (1, 2, 3, 4)],
    ),
}
COMPARED = ("power", "selected_mode", "current_temperature", "target_temperature", "fan_mode", "fault")


@pytest.mark.parametrize("line", LINES)
def test_with_one_reply_in_eight_spoiled_no_value_is_wrong_and_commands_are_confirmed(site, broker, mqtt, line):
    drivers, devices, units = LINES[line]
    flags = ["--baud=9600", "--faults=8", "--fault-timeout=200ms", "--seed=1"]
    simulator = site.simulator(*(f"{device},set.selected_mode=cool" for device in devices), flags=flags)
    configured = [{"driver": driver, "address": address} for driver, address in drivers.items()]
    site.bridge(broker, bus("line", simulator.port, *configured, baud=9600, timeout="200ms", poll_interval=0))

    for unit, _, _ in units:
        mqtt.wait_for_state(unit)
    for unit, device, label in (units[0], units[1], units[-2], units[-1]):
        wanted = {"power": True, "target_temperature": 27}

        def confirmed(unit=unit, wanted=wanted):
            # A run of late replies can take a device offline for a moment, and the result then says so.
            mqtt.wait_for_availability(unit)
            result = mqtt.command(unit, **wanted)
            assert result["status"] in ("confirmed", "failed"), result
            return result["status"] == "confirmed"

        wait_until(confirmed, f"a confirmation from {unit}")
        assert wanted.items() <= simulator.truth(label, device).items()
    simulator.wait_for_transactions(200)

    assert sum(request["spoiled"] for request in simulator.ask("requests")) >= 10
    for unit, device, label in units:
        for point in COMPARED:
            held = {entry["value"] for entry in simulator.ask("history", device=device, unit=label, point=point)}
            shown = {state[point] for state in mqtt.states(unit)} - {None}
            assert shown and shown <= held, f"{point} of {unit}"


@pytest.mark.parametrize("transport", ["pty", "tcp", "rtu+tcp"])
def test_a_port_that_is_absent_at_the_start_or_goes_away_is_picked_up_again(site, broker, mqtt, transport):
    simulator = site.simulator("gree:1", transport=transport)
    simulator.ask("unplug")
    site.bridge(broker, bus("line", simulator.port, {"driver": "gree", "address": 1}))
    for temperature in (17, 29):
        mqtt.wait_for_availability("line-1", "offline")
        assert mqtt.command("line-1", power=True)["reason"] == "offline"
        simulator.wall(current_temperature=temperature)

        simulator.ask("plug")

        mqtt.wait_for_state("line-1", current_temperature=temperature, power=False)
        simulator.ask("unplug")
    assert simulator.write_count() == 0, "no command is kept for an offline unit"


@pytest.mark.parametrize("mishap", ["reset", "mute"])
@pytest.mark.parametrize("transport", ["tcp", "rtu+tcp"])
def test_a_gateway_that_drops_the_connection_or_goes_silent_is_reached_again(site, broker, mqtt, transport, mishap):
    simulator = site.simulator("fpdc:1", transport=transport)
    site.bridge(broker, bus("line", simulator.port, {"driver": "fpdc", "address": 1}, timeout="300ms"))
    mqtt.wait_for_state("line-1")

    simulator.ask(mishap)
    simulator.wall(current_temperature=17)

    mqtt.wait_for_state("line-1", current_temperature=17)
    assert mqtt.command("line-1", power=True)["status"] == "confirmed"
