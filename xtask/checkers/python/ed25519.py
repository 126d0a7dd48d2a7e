"""Ed25519 with the strict verification of docs/keys.md."""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

P = 2**255 - 19
D = -121665 * pow(121666, -1, P) % P


def has_small_order(point: bytes) -> bool:
    """Orders 1 and 2 have y^2 = 1, order 4 has y = 0, and order 8 doubles to y = 0."""
    y = int.from_bytes(point, "little") % 2**255
    return (y**2 - 1) * y * (D * y**4 + 2 * y**2 - 1) % P == 0


def public_key(seed: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()


def sign(seed: bytes, message: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(seed).sign(message)


def verifies(public: bytes, signature: bytes | None, message: bytes) -> bool:
    """OpenSSL wants a reduced S and uses no cofactor, but lets points of small order through."""
    if signature is None or has_small_order(public) or has_small_order(signature[:32]):
        return False
    try:
        Ed25519PublicKey.from_public_bytes(public).verify(signature, message)
    except (InvalidSignature, ValueError):
        return False
    return True
