"""Runs a released image with buildah, the way that its own settings tell an engine to."""

import json
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from rig.process import Process, run
from rig.site import Site

# As in Docker. glibc would try 127.0.0.1 even without reading resolv.conf.
DNS = "127.0.0.11"


def buildah(*arguments: str) -> str:
    return subprocess.run(["buildah", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def serve_names(site: Site, *names: str) -> None:
    """A DNS server on loopback, which knows these names and no others."""
    records = [f"--host-record={name},127.0.0.1" for name in names]
    alone = ["--conf-file=", "--no-hosts", "--no-resolv", "--local=/#/", f"--listen-address={DNS}"]
    site.process(["dnsmasq", "--no-daemon", "--bind-interfaces", *alone, *records]).wait_for_log("started")


class Container:
    def __init__(self, site: Site, image: str, mounts: Mapping[str, Path], env: Mapping[str, str]) -> None:
        self.site = site
        self.name = buildah("from", "--pull-never", f"--dns={DNS}", f"localhost/{image}:amd64")
        site.callback(buildah, "rm", self.name)
        self.root = Path(buildah("mount", self.name))
        self.settings = json.loads(buildah("inspect", self.name))["Docker"]["config"]
        self._run = ["buildah", "run"]
        self._run += [f"--volume={outside}:{inside}" for inside, outside in mounts.items()]
        self._run += [f"--env={name}={value}" for name, value in env.items()]

    def _command(self, arguments: Sequence[str] | None) -> list[str]:
        return [*self._run, self.name, "--", *(self.settings["Entrypoint"] or []), *(arguments or self.settings["Cmd"])]

    def start(self, arguments: Sequence[str] | None = None) -> Process:
        process = self.site.process(self._command(arguments))
        self.site.callback(process.stop)
        return process

    def run(self, arguments: Sequence[str] | None = None) -> subprocess.CompletedProcess[str]:
        return run(self._command(arguments), self.site.folder)

    def health(self) -> subprocess.CompletedProcess[str]:
        _, *command = self.settings["Healthcheck"]["Test"]
        return run([*self._run, self.name, "--", *command], self.site.folder)
