"""A real Home Assistant, driven through hass/probe.py."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rig.mosquitto import Mosquitto
from rig.process import Command, Process
from rig.waiting import PATIENCE, wait_until

PROBE = Path(__file__).parents[1] / "hass" / "probe.py"
# Each look costs it a walk over every entity.
SECONDS_BETWEEN_LOOKS = 0.1


class HomeAssistant:
    """Keeps its folder, and so its registries, across restarts."""

    process: Process

    def __init__(self, folder: Path, broker: Mosquitto, fahrenheit: bool = False) -> None:
        self.folder = folder
        python = Path(os.environ["HOME_ASSISTANT"], "bin", "python")
        self._command: Command = [python, PROBE, str(broker.port), folder, *["--us-customary"] * fahrenheit]

    def start(self) -> None:
        """Returns once it has sent its birth message."""
        self.process = Process(self._command, self.folder / "home-assistant.log", piped=True)
        self._answer()

    def stop(self) -> None:
        """Lets it save its registries."""
        self.ask("quit")
        assert self.process.child.wait(PATIENCE) == 0
        self.kill()

    def kill(self) -> None:
        self.process.kill()

    def _answer(self) -> Any:
        assert self.process.child.stdout
        line = self.process.child.stdout.readline()
        assert line, f"Home Assistant has ended:\n{self.process.log}"
        answer = json.loads(line)
        assert answer["ok"], answer
        return answer

    def ask(self, op: str, **fields: object) -> Any:
        print(json.dumps({"op": op} | fields), file=self.process.child.stdin, flush=True)
        return self._answer()

    def call(self, service: str, entity_id: str | None = None, **data: object) -> None:
        domain, name = service.split(".")
        self.ask("call", domain=domain, service=name, data=data | ({"entity_id": entity_id} if entity_id else {}))

    def entities(self, unique_id_prefix: str = "") -> dict[str, Any]:
        """The enabled entities by id, each as its attributes with `state` and `entity_category`."""
        return {
            entity["entity_id"]: entity["attributes"] | {key: entity[key] for key in ("state", "entity_category")}
            for entity in self.ask("states")["states"]
            if (entity["unique_id"] or "").startswith(unique_id_prefix)
        }

    def registered(self, unique_id_prefix: str = "") -> dict[str, str]:
        """The unique id of every entity, enabled or not, by its entity id."""
        answer = self.ask("states")
        pairs = ((entity["entity_id"], entity["unique_id"]) for entity in answer["states"] + answer["disabled"])
        return {entity: unique for entity, unique in pairs if unique and unique.startswith(unique_id_prefix)}

    def devices(self) -> dict[str, Any]:
        return {device["identifiers"][0]: device for device in self.ask("states")["devices"]}

    def until(self, probe: Callable[[], Any], what: str | Callable[[], str]) -> Any:
        def unhurried() -> Any:
            time.sleep(SECONDS_BETWEEN_LOOKS)
            return probe()

        return wait_until(unhurried, what)

    def wait_for(self, entity_id: str, **wanted: object) -> Any:
        """Waits until an entity has this `state` and these attributes, and returns all of them."""

        def match() -> Any:
            entity = self.entities().get(entity_id)
            return entity if entity and all(entity.get(key) == value for key, value in wanted.items()) else None

        return self.until(match, lambda: f"{entity_id} with {wanted}; it has {self.entities().get(entity_id)}")

    def take_complaints(self) -> list[str]:
        """The warnings and errors logged since the last call, and the open repair issues."""
        answer = self.ask("log", clear=True)
        return [f"{record['logger']}: {record['message']}" for record in answer["log"]] + list(answer["issues"])
