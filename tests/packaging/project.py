"""What the tests take from the project: its release, and the commands in its manual."""

import os
import re
from pathlib import Path

from rig.recorder import Recorder
from rig.simulator import Simulator

ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ["PACKAGING_CACHE"])

# The simulated device of every test, its entry in a config, and its unit under the id that `scan` leads to.
DEVICE = "daikin:1"
ENTRY = {"driver": "daikin", "address": 1}
UNIT = "main-1-1-00"


def released(pattern: str) -> Path:
    (path,) = (ROOT / "dist").glob(pattern)
    return path


def documented(heading: str) -> list[str]:
    """The shell blocks under a heading of docs/install.md."""
    section = (ROOT / "docs/install.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


def confirm_a_command(mqtt: Recorder, simulator: Simulator) -> None:
    mqtt.wait_for_state(UNIT, power=False)
    assert mqtt.command(UNIT, power=True)["status"] == "confirmed"
    assert simulator.truth("1-00")["power"] is True
