"""Answers the vector protocol with the published `vectorpin` package, of either release."""

import json
from datetime import UTC, datetime

import numpy
import vectorpin
from serve import Message, serve


def sign(request: Message) -> str:
    record, key, options = json.loads(request["document"]), request["keys"][0], request["options"]
    signer = vectorpin.Signer.from_private_bytes(bytes.fromhex(key["private"]), key["id"])
    pin = signer.pin(
        record["text"],
        options["model"],
        numpy.array(record["vector"]),
        vec_dtype=options["dtype"],
        model_hash=options.get("model_hash"),
        timestamp=datetime.fromtimestamp(request["now"], UTC),
        extra={**options["extra"], "vectorpin.record_id": record["id"]},
    )
    return json.dumps({**record, "vectorpin": pin.to_json()})


def verify(request: Message) -> bool:
    record, key = json.loads(request["document"]), request["keys"][0]
    stored = record["vectorpin"]
    text = stored if isinstance(stored, str) else json.dumps(stored)
    keys = {key["id"]: bytes.fromhex(key["public"])}
    content = {"source": record["text"], "vector": numpy.array(record["vector"])}
    if hasattr(vectorpin, "LegacyV1Verifier") and json.loads(text)["v"] == 1:
        legacy = vectorpin.LegacyV1Verifier(keys)
        return bool(legacy.verify(legacy.parse_pin(text), **content).ok)
    return bool(vectorpin.Verifier(keys).verify(vectorpin.Pin.from_json(text), **content).ok)


if __name__ == "__main__":
    serve(sign, verify)
