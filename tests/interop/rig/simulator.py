"""`hvac2mqtt simulate`, driven through its JSON lines (docs/simulator.md)."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rig.process import Process, binary
from rig.waiting import wait_until


class Simulator(Process):
    def __init__(self, folder: Path, devices: Sequence[str], transport: str = "pty", flags: Sequence[str] = ()) -> None:
        """`devices` are values of --device, and `transport` is pty, tcp or rtu+tcp."""
        folder.mkdir(parents=True, exist_ok=True)
        serve = {"pty": ["--pty", str(folder / "tty")], "tcp": ["--tcp", "0"], "rtu+tcp": ["--rtu-tcp", "0"]}
        arguments = [f"--device={device}" for device in devices]
        command = [str(binary()), "simulate", *arguments, *serve[transport], *flags]
        super().__init__(command, folder / "simulator.log", piped=True)
        # As a bus's `port` takes them, one for each line.
        self.ports = self._read_line().split()
        self.port = self.ports[0]

    def _read_line(self) -> str:
        assert self.child.stdout
        line: str = self.child.stdout.readline()
        assert line, f"the simulator has ended:\n{self.log}"
        return line

    def ask(self, op: str, **fields: object) -> Any:
        assert self.child.stdin
        print(json.dumps({"op": op} | fields), file=self.child.stdin, flush=True)
        answer = json.loads(self._read_line())
        assert "ok" in answer, answer
        return answer["ok"]

    def truth(self, unit: str = "", device: int | None = None) -> Any:
        """What a unit holds now, under the bridge's names for its points."""
        return self.ask("truth", unit=unit, device=device)

    def wall(self, unit: str = "", device: int | None = None, **points: object) -> None:
        """Changes points as somebody at the wall controller would."""
        for point, value in points.items():
            self.ask("wall", unit=unit, device=device, point=point, value=value)

    def write_count(self, device: int | None = None) -> int:
        return int(self.ask("writes", device=device)["count"])

    def violations(self) -> Any:
        return self.ask("violations")

    def wait_for_transactions(self, count: int) -> None:
        wait_until(lambda: self.ask("transactions") >= count, f"{count} transactions")
