"""A Schema Registry on the loopback interface, and messages in its framing."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def enveloped(payload, schema=None):
    """As Kafka Connect's JsonConverter writes it."""
    return json.dumps({"schema": schema, "payload": payload}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, self.path.partition("?")[0]
        registry.requests.append(path)
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        if registry.fault:
            status, reply = registry.fault
        elif login.decode() != registry.login:
            status, reply = 401, {"error_code": 401, "message": login.decode()}
        elif path in registry.replies:
            status, reply = 200, registry.replies[path]
        elif path.startswith(("/schemas/ids/", "/subjects/")):
            status, reply = 404, {"error_code": 40403, "message": "Schema not found"}
        else:
            status, reply = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    """Set `fault` to a status and a reply to give them for every request."""

    def __init__(self, login="", tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.login, self.fault, self.replies, self.requests = login, None, {}, []

    def add(self, place, schema, **fields):
        """`place` is an id, or the subject of a first version."""
        by_id = isinstance(place, int)
        path = f"/schemas/ids/{place}" if by_id else f"/subjects/{place}/versions/1"
        self.replies[path] = {"schema": json.dumps(schema), **fields}

    def handle_error(self, *_):
        """A client may hang up on a long reply."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
