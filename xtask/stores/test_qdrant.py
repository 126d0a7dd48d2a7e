"""These run against a stand-in, not a Qdrant server."""

import ssl
import uuid

import numpy
import pytest
from conftest import one_bit_off
from qdrant_client import QdrantClient, models
from qdrant_stand_in import serve
from vectorpin.adapters.qdrant import QdrantAdapter

KEY = ["--api-key-file", "api.key"]


@pytest.fixture
def data(user):
    (user.folder / "api.key").write_text("hunter2\n")
    return QdrantClient(":memory:")


def settings(distance):
    return models.VectorParams(size=384, distance=distance)


def test_the_audit_names_exactly_the_changed_points(user, data, corpus):
    data.create_collection("my docs", settings("Dot"))
    data.upload_collection("my docs", corpus[1], [{"text": t} for t in corpus[0]], range(480))
    with serve(data, "hunter2") as port:
        store = [f"qdrant://127.0.0.1:{port}/my%20docs", *KEY]
        assert "480 pinned" in user.pin(*store)
        user.check_shards(*store, total=480)
        theirs = QdrantAdapter(data, "my docs")
        assert (
            theirs.get(7).pin.header.vec_hash == user.upstream_pin("", corpus[1][7]).header.vec_hash
        )
        theirs.attach_pin(5, user.upstream_pin(corpus[0][5], corpus[1][5]))
        flipped = models.PointVectors(id=3, vector=one_bit_off(corpus[1][3]).tolist())
        data.update_vectors("my docs", [flipped])
        data.delete_payload("my docs", ["vectorpin"], [300])
        data.set_payload("my docs", {"text": "other"}, [400])
        expected = {"3": "vector_tampered", "300": "unpinned", "400": "source_mismatch"}
        assert user.findings(*store)[0] == expected


def test_named_vectors_have_a_pin_each(user, data, corpus):
    data.create_collection("docs", {"title": settings("Cosine"), "body": settings("Dot")})
    ids = [str(uuid.UUID(int=n)) for n in range(20)]
    vectors = {"title": corpus[1][:20], "body": numpy.flip(corpus[1][:20], 1)}
    pins = [user.upstream_pin("t", vector).to_dict() for vector in vectors["title"]]
    data.upload_collection("docs", vectors, [{"text": "t", "early": pin} for pin in pins], ids)
    with serve(data, "hunter2") as port:
        store = [f"qdrant://127.0.0.1:{port}/docs", *KEY]
        assert '"title", "body"' in user.audit(*store, code=2).err
        title, body = ([*store, f"--vector-column={n}", f"--pin-column={n}_pin"] for n in vectors)
        user.pin(*title)
        user.pin(*body)
        data.delete_vectors("docs", ["body"], [ids[4]])
        user.audit(*title)
        assert user.findings(*body)[0] == {ids[4]: "vector_missing"}
        early = user.audit(*store, "--vector-column=title", "--pin-column=early", code=1)
        assert "cosine collection normalises" in early.err


def test_https_and_the_api_key(user, data, certificates):
    data.create_collection("docs", settings("Dot"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    with serve(data, "hunter2", tls) as port:
        store, ca = f"qdrant+https://127.0.0.1:{port}/docs", f"--ca-file={certificates}/ca.pem"
        assert "no records" in user.audit(store, ca, *KEY, code=2).err
        assert "certificate" in user.audit(store, *KEY, code=2).err
        (user.folder / "api.key").write_text("hunter3")
        refused = user.audit(store, ca, *KEY, code=2).err
        assert "check the API key" in refused and "hunter" not in refused
