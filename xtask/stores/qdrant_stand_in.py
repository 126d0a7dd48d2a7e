"""A stand-in for a Qdrant server, which no package here provides.

It has the four routes that we use, from Qdrant's API reference. Requests must fit the models that
the official client generates from that reference, and its in-memory imitation holds the data.
"""

import json
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote, urlsplit

import numpy
from qdrant_client import QdrantClient, models


@contextmanager
def serve(data: QdrantClient, api_key: str, tls: ssl.SSLContext | None = None) -> Iterator[int]:
    """Yields the port."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.headers.get("api-key") != api_key:
                return self.reply(403, {"status": {"error": f"bad key {self.headers['api-key']}"}})
            _, _, name, *rest = map(unquote, urlsplit(self.path).path.split("/"))
            if not data.collection_exists(name):
                return self.reply(404, {"status": {"error": f"Collection {name} doesn't exist!"}})
            result = answer(data, name, f"{self.command} {'/'.join(rest)}", body)
            self.reply(200, {"result": result, "status": "ok", "time": 0})

        do_POST = do_GET

        def reply(self, status: int, body: object) -> None:
            self.send_response(status)
            self.send_header("Content-Length", str(len(text := json.dumps(body).encode())))
            self.end_headers()
            self.wfile.write(text)

        def log_message(self, format: str, *args: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def answer(data: QdrantClient, name: str, route: str, body: bytes) -> object:
    match route:
        case "GET ":
            return data.get_collection(name).model_dump(mode="json")
        case "POST points/scroll":
            scroll = models.ScrollRequest.model_validate_json(body)
            points, offset = data.scroll(
                name,
                limit=scroll.limit,
                offset=scroll.offset,
                with_payload=scroll.with_payload,
                with_vectors=scroll.with_vector,
            )
            return {"points": list(map(dump, points)), "next_page_offset": offset}
        case "POST points":
            wanted = models.PointRequest.model_validate_json(body)
            found = data.retrieve(name, wanted.ids, wanted.with_payload, wanted.with_vector)
            return list(map(dump, found))
        case "POST points/batch":
            operations = models.UpdateOperations.model_validate_json(body).operations
            results = data.batch_update_points(name, operations)
            return [result.model_dump(mode="json") for result in results]
    raise LookupError(route)


def dump(point: models.Record) -> object:
    """The server holds f32 and writes each in its shortest form."""

    def shortest(vector: object) -> object:
        if isinstance(vector, dict):
            return {name: shortest(values) for name, values in vector.items()}
        return vector and [float(str(value)) for value in numpy.array(vector, numpy.float32)]

    return {**point.model_dump(mode="json"), "vector": shortest(point.vector)}
