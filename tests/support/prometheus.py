"""A real Prometheus, Alertmanager and webhook on the loopback interface."""

import json
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlencode

import yaml

from tests.support.processes import Process, free_port
from tests.support.requirements import needs
from tests.support.workers import Api


def program(*names):
    path = next(filter(None, map(shutil.which, names)), None)
    needs(path, f"{names[0]} is not installed")
    return path


def tool(name, *args):
    """The output of a promtool or amtool command, which must succeed."""
    command = [program(name), *map(str, args)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_yaml(path, content):
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return path


class Prometheus(Api):
    def ask(self, endpoint, **parameters):
        path = f"/api/v1/{endpoint}?{urlencode(parameters, doseq=True)}"
        status, _, body = self.request(path)
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    def query(self, expr, **parameters):
        """(labels, value) pairs."""
        found = self.ask("query", query=expr, **parameters)["result"]
        return [(series["metric"], float(series["value"][1])) for series in found]


@contextmanager
def _serving(kind, command, folder, config, *flags):
    port, name = free_port(), kind.__name__.lower()
    file = write_yaml(folder / f"{name}-{port}.yml", config)
    flags = f"--config.file={file}", f"--web.listen-address=127.0.0.1:{port}", *flags
    server = kind(port, Process([command, *flags], file.with_suffix(".log")))
    try:
        server.process.wait_for(lambda: server.status("/-/ready") == 200, 60, f"{command}'s start")
        yield server
    finally:
        server.process.stop()


def running_prometheus(folder, config):
    """Its data is in `folder`/data, and is kept however old."""
    flags = f"--storage.tsdb.path={folder / 'data'}", "--storage.tsdb.retention.time=100y"
    return _serving(Prometheus, program("prometheus"), folder, config, *flags)


def running_alertmanager(folder, config):
    command = program("prometheus-alertmanager", "alertmanager")
    flags = f"--storage.path={folder / 'alertmanager'}", "--cluster.listen-address="
    return _serving(Api, command, folder, config, *flags)


@contextmanager
def webhook():
    """A URL, and the list of JSON bodies posted to it."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", received
        finally:
            server.shutdown()
