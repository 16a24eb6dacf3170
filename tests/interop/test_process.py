"""Signals, the data file, `health` and systemd."""

import json
import shutil
import signal
import socket
from pathlib import Path

import pytest

from rig.bridge import bus
from rig.process import binary, run
from rig.waiting import PATIENCE, wait_until

DAIKIN = {"driver": "daikin", "address": 1}
UNIT = "line-1-1-00"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_signal_answers_open_commands_says_offline_and_keeps_the_counts(site, broker, mqtt, how):
    simulator = site.simulator("daikin:1,lag=10m")
    bridge = site.bridge(broker, bus("line", simulator.port, DAIKIN))
    mqtt.wait_for_state(UNIT, commands_last_year=0)
    request = mqtt.send(UNIT, power=True)
    wait_until(simulator.write_count, "the write")

    assert bridge.process.stop(how, timeout=5) == 0

    result = mqtt.result(UNIT, request)
    assert (result["status"], result["reason"]) == ("failed", "shutdown")
    mqtt.wait_for_bridge("offline")
    restarted = mqtt.mark()
    bridge.start()
    state = mqtt.wait_for(f"hvac2mqtt/{UNIT}/state", since=restarted).json
    assert state["commands_last_year"] == simulator.truth("1-00")["commands_last_year"] > 0


def test_a_frozen_broker_and_a_silent_device_do_not_delay_the_exit(site, broker, mqtt):
    simulator = site.simulator("daikin:1")
    bridge = site.bridge(broker, bus("line", simulator.port, DAIKIN, timeout="20s"))
    mqtt.wait_for_state(UNIT)
    simulator.ask("silence", value=True)
    simulator.wait_for_transactions(simulator.ask("transactions") + 1)
    broker.process.freeze()

    assert bridge.process.stop(timeout=5) == 0
    broker.process.thaw()
    mqtt.wait_for_bridge("offline")


def test_a_kill_leaves_offline_and_a_data_file_that_the_next_run_reads(site, broker, mqtt):
    simulator = site.simulator("daikin:1")
    bridge = site.bridge(broker, bus("line", simulator.port, DAIKIN))
    data = bridge.folder / "hvac2mqtt.data.json"
    for lock in ("lock_fan", "lock_mode", "lock_swing"):
        mqtt.wait_for_bridge()
        wait_until(lambda: mqtt.command(UNIT, power=False)["status"] == "confirmed", "the unit")
        writes = simulator.write_count()
        mqtt.send(UNIT, **{lock: True})
        wait_until(lambda writes=writes: simulator.write_count() > writes and data.exists(), "the lock")

        bridge.process.kill()

        mqtt.wait_for_bridge("offline")
        assert json.loads(data.read_text())["version"] == 1
        bridge.start()
    mqtt.wait_for_bridge()
    assert not list(bridge.folder.glob("*damaged*"))


def test_a_data_file_of_version_1_restores_the_lock_and_clears_the_unit_that_has_left(site, broker, mqtt):
    data = site.new_folder("data")
    shutil.copy(Path(__file__).parent.parent / "fixtures/data-v1.json", data / "hvac2mqtt.data.json")
    mqtt.publish("hvac2mqtt/kitchen/state", "{}", retain=True)
    simulator = site.simulator("daikin:1")
    device = DAIKIN | {"units": [{"address": "1-00", "id": "living-room"}]}
    site.bridge(broker, f"data_dir = '{data}'\n" + bus("attic", simulator.port, device))

    mqtt.wait_for_state("living-room", lock_mode=True)
    mqtt.wait_for_latest("hvac2mqtt/kitchen/state", lambda message: message.payload == b"")


def test_a_data_folder_that_cannot_be_written_is_said_once_and_harms_nothing(site, broker, mqtt):
    simulator = site.simulator("daikin:1")
    bridge = site.bridge(broker, "data_dir = 'hvac2mqtt.toml/data'\n" + bus("line", simulator.port, DAIKIN))
    mqtt.wait_for_state(UNIT)

    assert mqtt.command(UNIT, lock_fan=True)["status"] == "accepted"
    assert bridge.health().returncode == 0
    bridge.stop()
    assert bridge.log.count("cannot write") == 1


def test_health_follows_the_broker_the_port_and_the_process(site, broker):
    simulator = site.simulator("fpdc:1")
    bridge = site.bridge(broker, bus("line", simulator.port, {"driver": "fpdc", "address": 1}))

    def wait_for_health(code, words):
        wait_until(lambda: (done := bridge.health()).returncode == code and words in done.stdout + done.stderr, words)

    for harm, words, mend in [
        (broker.stop, "the broker is not connected", broker.start),
        (lambda: simulator.ask("unplug"), "the port of bus line is not open", lambda: simulator.ask("plug")),
        (bridge.process.freeze, "does not answer", bridge.process.thaw),
        (bridge.process.kill, "no bridge is running", bridge.start),
    ]:
        wait_for_health(0, "healthy")
        harm()
        wait_for_health(1, words)
        mend()


def test_health_needs_no_arguments_for_a_bridge_that_was_given_its_config(site, broker, mqtt):
    simulator = site.simulator("fpdc:1")
    config = site.folder / "elsewhere.toml"
    config.write_text(bus("line", simulator.port, {"driver": "fpdc", "address": 1}))
    bridge = site.process([binary(), "run", "--config", config], {"HVAC2MQTT_MQTT__URL": broker.url})
    mqtt.wait_for_state("line-1")

    # As in an image, whose default config has not been mounted.
    image = {"HVAC2MQTT_CONFIG": "absent.toml"}
    assert run([binary(), "health"], bridge.folder, image).returncode == 0
    assert run([binary(), "health"], site.folder, image).returncode == 1
    assert run([binary(), "health", "--config", config], site.folder).returncode == 0


def test_systemd_hears_of_readiness_the_watchdog_and_the_stop(site, broker):
    systemd = site.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(site.folder / "notify"))
    systemd.settimeout(PATIENCE)
    config = site.folder / "hvac2mqtt.toml"
    config.write_text(bus("line", str(site.folder / "no-such-port"), DAIKIN))
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "600000", "HVAC2MQTT_MQTT__URL": broker.url}
    bridge = site.process(["sh", "-c", 'WATCHDOG_PID=$$ exec "$0" run --config "$1"', binary(), config], env)

    assert [systemd.recv(99).strip() for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    bridge.child.terminate()
    wait_until(lambda: systemd.recv(99).strip() == b"STOPPING=1", "the stop")
