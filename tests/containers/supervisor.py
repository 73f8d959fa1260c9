"""A mock of what Home Assistant's Supervisor gives an app: the service `mqtt`, and ingress.

It runs in a container, with nothing but Python. Usage: supervisor.py TOKEN PASSWORD
"""

import json
import sys
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

INGRESS = "/api/hassio_ingress/session"


class Handler(BaseHTTPRequestHandler):
    def answer(self, status, body, headers=()):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        token, password = sys.argv[1:]
        if self.path.startswith(INGRESS):
            self.pass_on()
        elif self.path == "/services/mqtt" and self.headers["Authorization"] == f"Bearer {token}":
            data = {"addon": "core_mosquitto", "host": "core-mosquitto", "port": 1883, "ssl": False}
            data |= {"protocol": "3.1.1", "username": "addons", "password": password}
            self.answer(200, json.dumps({"result": "ok", "data": data}).encode())
        else:
            self.answer(401, b"")

    do_POST = do_GET

    def pass_on(self):
        """With the browser's own Host and Origin, as the real one does."""
        body = self.rfile.read(int(self.headers["Content-Length"] or 0)) or None
        url = f"http://app:8099{self.path.removeprefix(INGRESS)}"
        headers = {**self.headers, "X-Ingress-Path": INGRESS}
        try:
            found = urllib.request.urlopen(urllib.request.Request(url, body, headers))
        except urllib.error.HTTPError as error:
            found = error
        except OSError:
            self.answer(502, b"")
            return
        kept = [pair for pair in found.headers.items() if pair[0].startswith("Content-")]
        self.answer(found.status, found.read(), kept)


if __name__ == "__main__":
    ThreadingHTTPServer(("", 80), Handler).serve_forever()
