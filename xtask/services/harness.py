"""Runs the command and its servers as a user would, and stands in for what they call."""

import http.client
import json
import os
import re
import ssl
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import jsonschema

ATTESTKIT = os.environ["ATTESTKIT"]
HERE = Path(__file__).parent
T = TypeVar("T")
Json = Any


class User:
    """Works in one folder. Whatever is started through it ends with `cleanup`."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder, self.cleanup = folder, cleanup

    def run(self, words: str, *more: object, code: int = 0, stdin: str = "") -> "Result":
        return self.program([ATTESTKIT, *words.split(), *more], code, stdin)

    def node(self, script: str, *arguments: object) -> Json:
        """Runs a script of this folder, and returns the JSON that it prints."""
        return self.program(["node", HERE / script, *arguments]).json()

    def program(self, command: list[object], code: int = 0, stdin: str = "") -> "Result":
        words = [str(word) for word in command]
        done = subprocess.run(
            words, cwd=self.folder, input=stdin, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == code, done.stdout + done.stderr
        return Result(done.stdout, done.stderr)

    def write(self, name: str, value: object) -> None:
        (self.folder / name).write_text(value if isinstance(value, str) else json.dumps(value))

    def read(self, name: str) -> str:
        return (self.folder / name).read_text()

    def serve(self, words: str, *more: object, ca: Path | None = None) -> "Server":
        command = [ATTESTKIT, *words.split(), *map(str, more), "--listen", "127.0.0.1:0"]
        return self.start(command, ca)

    def start(self, command: list[str], ca: Path | None = None) -> "Server":
        """Starts a program that names its URL on standard error."""
        log = self.folder / f"server-{time.monotonic_ns()}.log"
        with log.open("w") as file:
            process = subprocess.Popen(command, cwd=self.folder, stderr=file, stdout=file)
        self.cleanup.callback(process.wait)
        self.cleanup.callback(process.kill)

        def url() -> re.Match[str] | None:
            assert process.poll() is None, log.read_text()
            return re.search(r"listening.*?(https?://[\d.]+:\d+)[\"\s]", log.read_text())

        return Server(process, until(url)[1], log, ca)

    def stand_in(self, answer: "Answer", certificates: Path | None = None) -> "StandIn":
        server = StandIn(answer, certificates)
        self.cleanup.callback(server.stop)
        return server


@dataclass
class Result:
    out: str
    err: str

    def json(self) -> Json:
        return json.loads(self.out)

    def lines(self) -> list[Any]:
        return [json.loads(line) for line in self.out.splitlines()]


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Json:
        return json.loads(self.body)

    @property
    def error(self) -> tuple[int, str]:
        return self.status, self.json.get("error")


class Server:
    """One of our servers. Every reply is checked against the server's own OpenAPI description."""

    def __init__(
        self, process: subprocess.Popen[bytes], url: str, log: Path, ca: Path | None
    ) -> None:
        self.process, self.url, self.log, self.ca = process, url, log, ca
        self.description: Any = None
        self.visited: set[tuple[str, str]] = set()

    def call(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
    ) -> Reply:
        reply = self.send(method, path, body, headers)
        self.description = self.description or self.send("GET", "/openapi.json").json
        for pattern, operations in self.description["paths"].items():
            fits = re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", pattern), urlsplit(path).path)
            if fits and method.lower() in operations:
                self.check(operations[method.lower()], reply)
                self.visited.add((pattern, method.lower()))
                return reply
        assert reply.status in (403, 404, 405), f"{method} {path} is not described"
        return reply

    def check(self, operation: Json, reply: Reply) -> None:
        described = operation["responses"][str(reply.status)]
        if "$ref" in described:
            described = self.description["components"]["responses"][
                described["$ref"].split("/")[-1]
            ]
        for header in described.get("headers", {}):
            assert header in reply.headers or not described["headers"][header].get("required")
        if reply.body:
            content = described["content"][reply.headers.get_content_type()]
            if reply.headers.get_content_type() == "application/json":
                schema = {**content["schema"], "components": self.description["components"]}
                jsonschema.Draft202012Validator(schema).validate(reply.json)

    def unvisited(self) -> set[tuple[str, str]]:
        paths = self.description["paths"]
        described = {(path, method) for path in paths for method in paths[path]}
        return {entry for entry in described if entry[1] != "parameters"} - self.visited

    def send(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
    ) -> Reply:
        address = urlsplit(self.url).netloc
        connection = http.client.HTTPConnection(address, timeout=120)
        if self.ca:
            context = ssl.create_default_context(cafile=self.ca)
            connection = http.client.HTTPSConnection(address, timeout=120, context=context)
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            connection.request(method, path, data, headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


Answer = Callable[["Request"], None]


class Request(BaseHTTPRequestHandler):
    server: "StandIn"
    body: Any = None

    def do_GET(self) -> None:
        if length := int(self.headers.get("content-length", 0)):
            self.body = json.loads(self.rfile.read(length))
        self.server.seen.append(self)
        try:
            self.server.answer(self)
        except OSError:
            self.close_connection = True

    do_POST = do_GET

    def reply(self, body: object, status: int = 200, **headers: str) -> None:
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"content-length": str(len(data)), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(data)

    def endless(self, pause: float) -> None:
        self.send_response(200)
        self.end_headers()
        while True:
            self.wfile.write(b" " * (1 if pause else 1 << 16))
            time.sleep(pause)

    def log_message(self, format: str, *args: object) -> None:
        pass


class StandIn(ThreadingHTTPServer):
    """An HTTP or HTTPS server on loopback that answers as the test says."""

    request_queue_size = 256

    def __init__(self, answer: Answer, certificates: Path | None) -> None:
        super().__init__(("127.0.0.1", 0), Request)
        self.answer, self.address = answer, f"127.0.0.1:{self.server_port}"
        self.url = f"{'https' if certificates else 'http'}://{self.address}"
        self.seen: list[Request] = []
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


def until(ready: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + 120
    while not (value := ready()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def at_once(count: int, work: Callable[[int], T]) -> list[T]:
    start = threading.Barrier(count)

    def when_all_are_ready(index: int) -> T:
        start.wait()
        return work(index)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(when_all_are_ready, range(count)))
