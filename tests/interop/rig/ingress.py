"""A reverse proxy that behaves like Home Assistant's ingress, on loopback."""

import contextlib
import threading
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PREFIX = "/api/hassio_ingress/token"
# Its requests come from this address, and a browser's own from 127.0.0.1.
ADDRESS = "127.0.0.2"


@contextlib.contextmanager
def ingress(port: int) -> Iterator[str]:
    """Gives the URL under which it serves what listens on `port`."""

    class Forwarder(BaseHTTPRequestHandler):
        def forward(self) -> None:
            if not self.path.startswith(f"{PREFIX}/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            # A browser sends no Sec-Fetch-Site to a Home Assistant on plain HTTP.
            headers = {name: value for name, value in self.headers.items() if not name.lower().startswith("sec-fetch")}
            headers |= {"Host": "add-on.example", "X-Forwarded-Host": self.headers["Host"]}
            upstream = HTTPConnection("127.0.0.1", port, source_address=(ADDRESS, 0))
            with contextlib.closing(upstream), contextlib.suppress(OSError, HTTPException):
                upstream.request(self.command, self.path.removeprefix(PREFIX), body, headers)
                answer = upstream.getresponse()
                self.send_response_only(answer.status)
                for name, value in answer.getheaders():
                    if name.lower() not in ("transfer-encoding", "connection"):
                        self.send_header(name, value)
                self.end_headers()
                while chunk := answer.read1():
                    self.wfile.write(chunk)

        do_GET = do_POST = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Forwarder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{PREFIX}/"
        finally:
            server.shutdown()
