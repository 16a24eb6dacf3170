"""A Mosquitto of the test's own."""

import getpass
import subprocess
from pathlib import Path

from rig.process import Process, free_port

USERNAME = "hvac"


def make_certificates(folder: Path) -> None:
    """Writes an authority (ca.pem), and its certificate for this machine (server.pem, server.key)."""
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for arguments in (
        "-subj /CN=test-ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        (
            "-subj /CN=localhost -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key"
            " -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost,IP:127.0.0.1"
        ),
    ):
        subprocess.run(f"{new} {arguments}".split(), cwd=folder, check=True, capture_output=True)


class Mosquitto:
    """Keeps its port across restarts, and loses its retained messages in them."""

    def __init__(self, folder: Path, password: str | None = None, tls: bool = False, extra: str = "") -> None:
        """With a password, the user is `USERNAME`. `extra` is added to mosquitto.conf."""
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self.password = password
        self.ca_file = folder / "ca.pem" if tls else None
        self.extra = extra
        self.process: Process | None = None
        if tls:
            make_certificates(folder)

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.ca_file else 'mqtt'}://127.0.0.1:{self.port}"

    @property
    def settings(self) -> dict[str, str]:
        """The keys of a bridge's [mqtt] section that reach this broker."""
        login = {"username": USERNAME, "password": self.password} if self.password else {}
        return {"url": self.url} | login | ({"ca_file": str(self.ca_file)} if self.ca_file else {})

    def start(self) -> None:
        # Started by root, it would otherwise become a user who cannot read its files.
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", "max_queued_messages 100000"]
        lines += [f"listener {self.port} 127.0.0.1"]
        if self.ca_file:
            lines += ["certfile server.pem", "keyfile server.key"]
        if self.password:
            (self.folder / "passwords").unlink(missing_ok=True)
            command = ["mosquitto_passwd", "-b", "-c", "passwords", USERNAME, self.password]
            subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        lines += ["password_file passwords" if self.password else "allow_anonymous true", self.extra]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.process = Process(["mosquitto", "-c", "mosquitto.conf"], self.folder / "mosquitto.log")
        self.process.wait_for_log(" running")

    def stop(self) -> None:
        if self.process:
            self.process.kill()

    def restart(self) -> None:
        self.stop()
        self.start()
