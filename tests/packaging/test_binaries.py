"""The release's archives, and what Cargo installs."""

import os
import subprocess

import pytest

from project import CACHE, DEVICE, ENTRY, ROOT, confirm_a_command, documented, released
from rig.bridge import bus
from rig.recorder import Recorder

ARM_IMAGE = ROOT / "target/stage/addon/hvac2mqtt/rootfs/aarch64"


@pytest.mark.parametrize(("cpu", "emulator"), [("x86_64", []), ("aarch64", ["qemu-aarch64", "-L", ARM_IMAGE])])
def test_the_archives_binary_confirms_a_command(site, cpu, emulator):
    subprocess.run(
        ["tar", "-xf", released(f"*-{cpu}-linux.tar.gz"), "--strip-components=1"], cwd=site.folder, check=True
    )
    broker, simulator = site.mosquitto(), site.simulator(DEVICE, transport="tcp")
    config = site.folder / "hvac2mqtt.toml"
    config.write_text(bus("main", simulator.port, ENTRY))
    site.process([*emulator, site.folder / "hvac2mqtt", "run", "-c", config], {"HVAC2MQTT_MQTT__URL": broker.url})
    confirm_a_command(site.recorder(broker), simulator)


@pytest.mark.parametrize("source", ["crate", "git"])
def test_installed_by_cargo_the_manuals_commands_lead_to_a_confirmed_command(site, source):
    site.process(["mosquitto"]).wait_for_log(" running")
    mqtt, simulator = Recorder(1883), site.simulator(DEVICE)
    site.callback(mqtt.close)
    env = {"PORT": simulator.port, "PATH": f"{CACHE}/installed/{source}/bin:{os.defpath}"}
    # Bash becomes the last command, so that ending it ends the bridge.
    site.process(["bash", "-ec", documented("Cargo")[1].strip()], env).wait_for_log(" starts with ", 120)
    confirm_a_command(mqtt, simulator)
