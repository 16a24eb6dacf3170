"""Starts the programs of one test, and ends them after it."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from rig.bridge import Bridge
from rig.mosquitto import Mosquitto
from rig.process import Command, Process
from rig.recorder import Recorder
from rig.simulator import Simulator


class Site(ExitStack):
    """On leaving, fails if a simulator has recorded a broken rule or a bridge has panicked."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._count = itertools.count(1)

    def new_folder(self, name: str) -> Path:
        folder = self.folder / f"{name}-{next(self._count)}"
        folder.mkdir()
        return folder

    def process(self, command: Command, env: Mapping[str, str] | None = None) -> Process:
        process = Process(command, self.new_folder("process") / "process.log", env)
        self.callback(process.kill)
        return process

    def mosquitto(
        self, password: str | None = None, tls: bool = False, extra: str = "", start: bool = True
    ) -> Mosquitto:
        broker = Mosquitto(self.new_folder("mosquitto"), password, tls, extra)
        self.callback(broker.stop)
        if start:
            broker.start()
        return broker

    def recorder(self, broker: Mosquitto, base_topic: str = "hvac2mqtt") -> Recorder:
        recorder = Recorder(broker.port, base_topic, broker.password, broker.ca_file)
        self.callback(recorder.close)
        return recorder

    def simulator(
        self, *devices: str, transport: str = "pty", flags: Sequence[str] = (), strict: bool = True
    ) -> Simulator:
        """Without `strict`, the master may break rules."""
        simulator = Simulator(self.new_folder("simulator"), devices, transport, flags)
        self.callback(simulator.kill)

        def check() -> None:
            if strict and simulator.running:
                assert simulator.violations() == []

        self.callback(check)
        return simulator

    def bridge(self, broker: Mosquitto, config: str, env: Mapping[str, str] | None = None, **mqtt: object) -> Bridge:
        """`config` is all of the file but [mqtt], which is the broker's settings and then `mqtt`."""
        bridge = Bridge(self.new_folder("bridge"), broker.settings | mqtt, config, env or {})

        def end() -> None:
            bridge.process.kill()
            assert "panicked" not in (bridge.folder / "bridge.log").read_text(errors="replace")

        self.callback(end)
        return bridge
