"""The service, and clients of it that are built on the package `websockets` alone."""

import http.server
import itertools
import json
import os
import queue
import socket
import subprocess
import tempfile
import threading
import time
import unittest
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

Json = dict[str, Any]
TIMEOUT = 30
SECRET = "sixteen-or-more-characters"
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def request(method: str, url: str, body: str | None = None, authorization: str | None = None) -> tuple[int, str]:
    headers = {"Authorization": authorization} if authorization else {}
    data = None if body is None else body.encode()
    try:
        with OPENER.open(urllib.request.Request(url, data, headers, method=method), timeout=TIMEOUT) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


class Socket:
    """A WebSocket that carries JSON."""

    def __init__(self, url: str, subprotocols: Any = None, **options: Any) -> None:
        self.raw = connect(url.replace("http", "ws", 1), subprotocols=subprotocols, proxy=None, close_timeout=1, **options)

    def send(self, message: Any) -> None:
        self.raw.send(json.dumps(message))

    def next(self) -> Any:
        return json.loads(self.raw.recv(TIMEOUT))

    def ask(self, message: Any) -> Any:
        self.send(message)
        return self.next()

    def close_code(self) -> int:
        try:
            raise AssertionError(f"a close was due, and this came: {self.next()}")
        except ConnectionClosed as closed:
            return int(closed.rcvd.code) if closed.rcvd else 1006


class Case(unittest.TestCase):
    """Each test has a folder, and ends the processes that it started."""

    def setUp(self) -> None:
        self.folder = self.enterContext(tempfile.TemporaryDirectory())
        os.environ.pop("IPDC_DATABASE", None)
        if server := os.environ.get("IPDC_TEST_POSTGRES"):
            name = f"ipdc_{os.urandom(8).hex()}"
            subprocess.run(["psql", f"{server}/postgres", "-Xqc", f"CREATE DATABASE {name}"], check=True)
            os.environ["IPDC_DATABASE"] = f"{server}/{name}"

    def ipdc(self, *arguments: str) -> str:
        command = [os.environ["IPDC"], *arguments]
        return subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def spawn(self, *command: str) -> "subprocess.Popen[str]":
        process = self.enterContext(subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True))
        self.addCleanup(process.kill)
        return process

    @staticmethod
    def word_after(process: "subprocess.Popen[str]", first: str) -> str:
        assert process.stdout
        return next(words[1] for words in map(str.split, process.stdout) if words[0] == first)

    def serve(self, settings: str = "") -> None:
        with open(os.path.join(self.folder, "c.toml"), "w", encoding="utf-8") as file:
            file.write(f"bootstrap.address = '224.0.23.14:{free_port()}'\n")
            file.write(f"channel = [{{ name = 'pdn', flute = '239.255.73.1:{free_port()}' }}]\n")
            file.write(f"server.listen = '127.0.0.1:{free_port()}'\n{settings}")
        self.admin = "Bearer " + self.ipdc("token", "create", "admin", "--scope", "read,publish,emergency,push")
        self.start()

    def start(self) -> None:
        self.server = self.spawn(os.environ["IPDC"], "serve", "-q", "--config", "c.toml")
        self.url = self.word_after(self.server, "console").rstrip("/")

    def crash(self) -> None:
        self.server.kill()
        self.server.wait()
        self.start()

    def wakeup(self, allow: str = "127.0.0.1") -> str:
        """Starts the wake-up server of the network 214-07."""
        self.waker = self.spawn(os.environ["IPDC"], "wakeup", "-q", "--listen", "127.0.0.1:0", "--allow", allow, "--secret", SECRET)
        url = self.word_after(self.waker, "wake-up")
        self.ipdc("operator", "set", "214-07", url, "--secret", SECRET)
        return url

    def socket(self, path: str, subprotocols: Any = None, **options: Any) -> Socket:
        opened = Socket(self.url + path, subprotocols, **options)
        self.addCleanup(opened.raw.close)
        return opened

    def listener(self, kind: int) -> tuple["socket.socket", int]:
        listener = self.enterContext(socket.socket(type=kind))
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(TIMEOUT)
        if kind == socket.SOCK_STREAM:
            listener.listen()
        return listener, listener.getsockname()[1]

    def callback(self) -> tuple[str, Callable[[], Json]]:
        """A URL that takes posts, and the way to the next of them."""
        posts: queue.Queue[Json] = queue.Queue()

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                posts.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_: Any) -> None:
                pass

        server = self.enterContext(http.server.HTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        self.addCleanup(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}/", lambda: posts.get(timeout=TIMEOUT)

    def publish(self, text: str, **members: Any) -> int:
        status, body = request("POST", self.url + "/v1/messages", json.dumps({"payload": {"text": text}, **members}), self.admin)
        self.assertEqual(status, 201, body)
        return int(json.loads(body)["id"])

    def metric(self, name: str) -> float:
        lines = request("GET", self.url + "/metrics")[1].splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"ipdc_{name}"))

    def eventually(self, read: Callable[[], Any], expected: Any) -> None:
        deadline = time.monotonic() + TIMEOUT
        for _ in itertools.takewhile(lambda _: read() != expected and time.monotonic() < deadline, itertools.count()):
            time.sleep(0.02)
        self.assertEqual(read(), expected)


def in_seconds(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + seconds))
