"""`demo`, as a newcomer meets it."""

import contextlib
import json
import re
import shlex
import signal
import socket

from rig.process import binary, run
from rig.waiting import wait_until


def start_demo(site, *arguments):
    demo = site.process([binary(), "demo", *arguments])
    demo.wait_for_log("Ctrl-C")
    return demo


def printed(demo, program):
    """The commands for `program` that the demo offers, as a shell would split them."""
    return [shlex.split(line) for line in demo.log.splitlines() if line.startswith(f"  {program} ")]


def test_the_pasted_commands_work_with_the_usual_ports_taken(site):
    for port in (1883, 8099):
        # If this fails, the port is taken already.
        with contextlib.suppress(OSError):
            site.enter_context(socket.create_server(("127.0.0.1", port)))
    demo = start_demo(site)
    assert not re.search(r"[: ](1883|8099)\b", demo.log)
    assert all(f" {vendor} " in demo.log for vendor in ("Daikin", "Toshiba", "Gree", "FPDC"))
    assert re.search(r"living-room +Daikin +off +26\.\d °C +24 °C", demo.log)

    watcher = site.process(*printed(demo, "mosquitto_sub"))
    watcher.wait_for_log('"mode":"off"')
    assert run(*printed(demo, "mosquitto_pub"), site.folder).returncode == 0
    watcher.wait_for_log('"status":"confirmed"')
    assert '"mode":"cool"' in watcher.log

    assert run([binary(), "health"], demo.folder).returncode == 0
    assert demo.stop(signal.SIGINT) == 0
    assert [file.name for file in demo.folder.iterdir()] == ["process.log"]


def test_on_a_real_broker_curl_switches_a_unit_on_and_nothing_stays_retained(site, broker):
    mqtt = site.recorder(broker, "hvac2mqtt-demo")
    demo = start_demo(site, "--mqtt", broker.url)
    mqtt.wait_for_state("living-room", mode="off")
    wait_until(lambda: mqtt.on("homeassistant/device/+/config"), "discovery")

    read, switch_on = printed(demo, "curl")
    assert json.loads(run(read, site.folder).stdout)["state"]["mode"] == "off"
    assert json.loads(run(switch_on, site.folder).stdout)["status"] == "confirmed"
    mqtt.wait_for_state("living-room", mode="cool", target_temperature=22)

    assert demo.stop() == 0
    latecomer = site.recorder(broker)
    latecomer.catch_up()
    assert [message.topic for message in latecomer.messages if message.retained] == []
