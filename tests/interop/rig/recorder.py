"""An MQTT client that records every message, and sends commands."""

import json
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from rig.mosquitto import USERNAME
from rig.waiting import PATIENCE, wait_until


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    # Set only on what the broker replays at subscription.
    retained: bool
    qos: int
    # Seconds since 1970, as the simulator counts.
    at: float

    @property
    def text(self) -> str:
        return self.payload.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.payload)


class Recorder:
    """Subscribes to everything, again after a broker's restart. `since` is always a value of `mark()`."""

    def __init__(
        self, port: int, base_topic: str = "hvac2mqtt", password: str | None = None, ca_file: Path | None = None
    ) -> None:
        self.base_topic = base_topic
        self.messages: list[Message] = []
        self._subscribed = False
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2)
        if password:
            self._client.username_pw_set(USERNAME, password)
        if ca_file:
            self._client.tls_set(str(ca_file))
        self._client.reconnect_delay_set(1, 1)
        self._client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        self._client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self._client.on_disconnect = lambda *_: setattr(self, "_subscribed", False)
        self._client.on_message = lambda _client, _data, got: self.messages.append(
            Message(got.topic, bytes(got.payload), got.retain, got.qos, time.time())
        )
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        self.wait_until_subscribed()

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def wait_until_subscribed(self) -> None:
        wait_until(lambda: self._subscribed, "the recorder's subscription")

    def mark(self) -> int:
        return len(self.messages)

    def publish(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 1) -> None:
        self.wait_until_subscribed()
        self._client.publish(topic, payload, qos, retain)

    def catch_up(self) -> None:
        """Waits for whatever the broker had for us before now, such as its retained messages."""
        topic = f"recorder/{uuid.uuid4()}"
        self.publish(topic, "here")
        self.wait_for(topic)

    def on(self, topic: str, since: int = 0) -> list[Message]:
        """The messages so far on a topic, which may have wildcards."""
        if "+" in topic or "#" in topic:
            return [message for message in self.messages[since:] if mqtt.topic_matches_sub(topic, message.topic)]
        return [message for message in self.messages[since:] if message.topic == topic]

    def wait_for(
        self, topic: str, test: Callable[[Message], object] = lambda _: True, since: int = 0, timeout: float = PATIENCE
    ) -> Message:
        """The first message on a topic that passes `test`."""
        return wait_until(lambda: next(filter(test, self.on(topic, since)), None), self._tail(topic), timeout)

    def wait_for_latest(self, topic: str, test: Callable[[Message], object], timeout: float = PATIENCE) -> Message:
        """Waits until the newest message on a topic passes `test`."""
        return wait_until(lambda: next(filter(test, self.on(topic)[-1:]), None), self._tail(topic), timeout)

    def _tail(self, topic: str) -> Callable[[], str]:
        return lambda: f"a message on {topic}; the last were {[message.payload for message in self.on(topic)[-3:]]}"

    def wait_for_bridge(self, status: str = "online") -> None:
        self.wait_for_latest(f"{self.base_topic}/bridge/status", lambda message: message.text == status)

    def wait_for_availability(self, unit: str, availability: str = "online") -> None:
        self.wait_for_latest(f"{self.base_topic}/{unit}/availability", lambda message: message.text == availability)

    def wait_for_state(self, unit: str, **points: object) -> Any:
        """Waits until the unit is online and its newest state has these points, and returns that state."""
        self.wait_for_availability(unit)
        topic = f"{self.base_topic}/{unit}/state"
        return self.wait_for_latest(topic, lambda got: got.payload and points.items() <= got.json.items()).json

    def states(self, unit: str, since: int = 0) -> list[Any]:
        return [message.json for message in self.on(f"{self.base_topic}/{unit}/state", since) if message.payload]

    def send(self, target: str, **points: object) -> str:
        """Sends a command without waiting, and returns its request id."""
        request_id = uuid.uuid4().hex
        self.publish(f"{self.base_topic}/{target}/set", json.dumps(points | {"request_id": request_id}))
        return request_id

    def result(self, target: str, request_id: str) -> Any:
        topic = f"{self.base_topic}/{target}/result"
        return self.wait_for(topic, lambda message: message.json["request_id"] == request_id).json

    def command(self, target: str, **points: object) -> Any:
        """Sends a command, and returns its result."""
        return self.result(target, self.send(target, **points))
