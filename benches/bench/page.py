"""What an open web page and a Prometheus server ask of the bridge."""

import http.client
import itertools
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from rig.waiting import PATIENCE

# In seconds: the page's own intervals, and a usual one for Prometheus.
INTERVALS = {"/api/buses": 2, "/api/trends": 30, "/metrics": 15}


def get(connection: http.client.HTTPConnection, path: str) -> http.client.HTTPResponse:
    connection.request("GET", path)
    response = connection.getresponse()
    assert response.status == http.HTTPStatus.OK, f"{path} gave {response.status}"
    return response


@contextmanager
def open_page(port: int) -> Iterator[None]:
    """Fails on leaving if the event stream ended early or a request failed, since the figures would then flatter."""
    closed = threading.Event()

    def connect() -> closing[http.client.HTTPConnection]:
        return closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE))

    def follow(events: http.client.HTTPResponse) -> None:
        while events.read1(1 << 16):
            pass
        assert closed.is_set(), "the event stream ended"

    def ask() -> None:
        for second in itertools.count():
            for path in (path for path, interval in INTERVALS.items() if second % interval == 0):
                with connect() as connection:
                    get(connection, path).read()
            if closed.wait(1):
                return

    with connect() as stream, ThreadPoolExecutor() as threads:
        following, asking = threads.submit(follow, get(stream, "/api/events")), threads.submit(ask)
        try:
            yield
            ended_early = following.done()
        finally:
            closed.set()
            stream.sock.shutdown(socket.SHUT_RDWR)
    asking.result()
    if ended_early:
        following.result()
