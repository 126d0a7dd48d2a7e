"""Answers the vector protocol with the published `schemapin` package."""

import json

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_der_public_key
from schemapin.core import SchemaPinCore
from schemapin.crypto import SignatureManager
from serve import Message, serve


def sign(request: Message) -> str:
    key = ec.derive_private_key(int(request["keys"][0]["private"], 16), ec.SECP256R1())
    digest = SchemaPinCore.canonicalize_and_hash(json.loads(request["document"]))
    signature = SignatureManager.sign_schema_hash(digest, key)
    return f'{{"schema":{request["document"]},"signature":"{signature}"}}'


def verify(request: Message) -> bool:
    key = load_der_public_key(bytes.fromhex(request["keys"][0]["public"]))
    document = json.loads(request["document"])
    digest = SchemaPinCore.canonicalize_and_hash(document["schema"])
    return bool(SignatureManager.verify_schema_signature(digest, document["signature"], key))


if __name__ == "__main__":
    serve(sign, verify)
