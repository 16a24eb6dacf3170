"""A bridge on simulated devices, as one test sees it through Home Assistant."""

from collections.abc import Mapping, Sequence
from typing import Any

from rig.bridge import bus, keys
from rig.home_assistant import HomeAssistant
from rig.mosquitto import Mosquitto
from rig.site import Site
from rig.waiting import wait_until

GATEWAYS = ("daikin", "toshiba")


class Home:
    """`name` is the base topic and begins every id, so that tests can share a broker and a Home Assistant.

    `devices` gives each bus one simulated device at address 1, as its driver and its simulator's options. Units keep
    their default ids: `<name>-<bus>-1`, and `<name>-<bus>-1-<unit>` behind a gateway.
    """

    def __init__(
        self,
        site: Site,
        broker: Mosquitto,
        hass: HomeAssistant,
        name: str,
        devices: Mapping[str, str],
        options: Mapping[str, Mapping[str, object]] | None = None,
        **homeassistant: object,
    ) -> None:
        self.name = name
        self.hass = hass
        self.mqtt = site.recorder(broker, name)
        self._drivers = {key: device.split(",")[0] for key, device in devices.items()}
        self.simulators = {
            key: site.simulator(device.replace(self._drivers[key], f"{self._drivers[key]}:1", 1), transport="tcp")
            for key, device in devices.items()
        }
        self._homeassistant = homeassistant
        self.bridge = site.bridge(broker, self.config(options), base_topic=name)

    def config(
        self, options: Mapping[str, Mapping[str, object]] | None = None, without: Sequence[str] = (), **each: object
    ) -> str:
        """`options` are further keys of a bus's device, and `each` of every bus."""
        text = f"[homeassistant]\n{keys(self._homeassistant)}"
        for key, simulator in self.simulators.items():
            device = {"driver": self._drivers[key], "address": 1} | dict((options or {}).get(key, {}))
            text += "" if key in without else bus(f"{self.name}-{key}", simulator.port, device, **each)
        return text

    def unit(self, key: str, label: str = "") -> str:
        return "-".join(filter(None, (self.name, key, "1", label)))

    def units(self) -> list[tuple[str, str]]:
        """Each simulated unit but the gateways, as its bus and its label."""
        pairs = ((key, label) for key, simulator in self.simulators.items() for label in simulator.ask("units"))
        return [(key, label) for key, label in pairs if label or self._drivers[key] not in GATEWAYS]

    def entity(self, domain: str, key: str, label: str = "", point: str = "") -> str:
        return f"{domain}.{self.unit(key, label).replace('-', '_')}{'_' * bool(point)}{point}"

    def entities(self) -> dict[str, Any]:
        return self.hass.entities(f"{self.name}_")

    def registered(self) -> dict[str, str]:
        return self.hass.registered(f"{self.name}_")

    def unavailable(self) -> list[str]:
        return [name for name, entity in self.entities().items() if entity["state"] == "unavailable"]

    def wait_until_shown(self) -> None:
        for key, label in self.units():
            self.hass.wait_for(self.entity("event", key, label, "command_problem"))
        self.hass.until(lambda: not self.unavailable(), lambda: f"these to be available: {self.unavailable()}")

    def results(self, since: int = 0) -> list[Any]:
        """Waits until every command so far has its result."""
        self.mqtt.catch_up()

        def answered() -> bool:
            commands = self.mqtt.on(f"{self.name}/+/set/#", since)
            return len(self.mqtt.on(f"{self.name}/+/result", since)) == len(commands)

        wait_until(answered, "a result for each command")
        return [message.json for message in self.mqtt.on(f"{self.name}/+/result", since)]

    def call(self, service: str, entity_id: str, **data: object) -> list[Any]:
        """Calls a service, and returns the results of the commands that it sends."""
        mark = self.mqtt.mark()
        self.hass.call(service, entity_id, **data)
        self.mqtt.wait_for(f"{self.name}/+/set/#", since=mark)
        return self.results(mark)

    def write_count(self) -> int:
        return sum(simulator.write_count() for simulator in self.simulators.values())
