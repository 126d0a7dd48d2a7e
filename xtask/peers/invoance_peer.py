"""Answers the vector protocol with the published `invoance` SDK.

The SDK cannot sign, and verifies only what it fetches, so a loopback server hands it the record.
"""

import asyncio
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from invoance import InvoanceClient
from serve import Message, serve


class RecordHandler(BaseHTTPRequestHandler):
    record = b""

    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(self.record)))
        self.end_headers()
        self.wfile.write(self.record)

    def log_message(self, format: str, *args: object) -> None:
        pass


def main() -> None:
    server = HTTPServer(("127.0.0.1", 0), RecordHandler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    client = InvoanceClient("invoance_live_test", base_url=f"http://127.0.0.1:{server.server_port}")

    with asyncio.Runner() as runner:

        def verify(request: Message) -> bool:
            record = json.loads(request["document"])["record"]
            RecordHandler.record = json.dumps(record).encode()
            result = runner.run(client.attestations.verify_signature(record["attestation_id"]))
            return bool(result.valid)

        serve(None, verify)


if __name__ == "__main__":
    main()
