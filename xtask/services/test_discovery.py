import json
import os
import subprocess

import pytest
from harness import ATTESTKIT
from schemapin.core import SchemaPinCore
from schemapin.crypto import KeyManager, SignatureManager
from schemapin.pinning import KeyPinning, PinningPolicy
from schemapin.skill import SkillSigner

TOOL = {"name": "add", "description": "Adds", "inputSchema": {"type": "object"}}


class Publisher:
    """Serves the user's `schemapin.json` over TLS. The keys are `one` and `two`."""

    def __init__(self, user, certificates):
        self.user, self.ca = user, certificates / "ca.pem"
        self.host = user.stand_in(self.serve, certificates)
        user.write("tool.json", TOOL)
        for key in ("one", "two"):
            user.run(f"keygen --alg p256 --out {key}")
            signed = user.run(
                f"schemapin sign-tools tool.json --key {key}.key --domain", self.host.address
            )
            user.write(f"{key}.json", signed.out)
        user.write(
            "schemapin.json", user.run("schemapin well-known --key one.pub --developer Us").out
        )

    def serve(self, request):
        request.reply(self.user.read(request.path.split("/")[-1]).encode())

    def check(self, key, flags="", code=0):
        words = f"schemapin verify {key}.json --state pins.db --name add --json {flags} --ca-file"
        return self.user.run(words, self.ca, code=code).json()

    def refusal(self, key, flags=""):
        return self.check(key, flags, code=1)["reason"]


@pytest.fixture
def publisher(user, certificates):
    return Publisher(user, certificates)


def test_discovery_rotation_revocation_and_an_outage(user, publisher):
    assert publisher.refusal("two", "--trust-on-first-use") == "signature_invalid"
    assert publisher.refusal("one") == "key_not_pinned"
    assert user.run("schemapin pins list --state pins.db").out == ""
    assert publisher.check("one", "--trust-on-first-use")["valid"]
    assert publisher.host.seen[0].path == "/.well-known/schemapin.json"

    user.run("schemapin rotate schemapin.json --key two.pub --keep-old")
    assert publisher.refusal("two", "--trust-on-first-use") == "key_pin_mismatch"
    assert publisher.check("one")["warnings"] == ["key_superseded"]
    user.run("schemapin revoke schemapin.json one.pub")
    assert publisher.refusal("one") == "key_revoked"
    user.write("before.json", user.run("schemapin pins export --state pins.db").out)
    assert publisher.check("two", "--accept-new-key")["warnings"] == []

    publisher.host.stop()
    assert publisher.check("two")["warnings"] == ["publisher_unreachable"]
    assert publisher.refusal("two", "--require-discovery") == "discovery_fetch_failed"
    user.run("schemapin pins import before.json --state pins.db", code=1)
    user.run("schemapin pins import before.json --state pins.db --replace")
    assert publisher.refusal("one") == "key_revoked"


def test_a_terminal_is_asked_before_a_key_is_pinned(user, publisher):
    words = f"schemapin verify one.json --state pins.db --domain {publisher.host.address} --ca-file"
    for answer, code in [(b"\n", 1), (b"y\n", 0)]:
        keyboard, terminal = os.openpty()
        os.write(keyboard, answer)
        command = [ATTESTKIT, *words.split(), publisher.ca]
        done = subprocess.run(command, cwd=user.folder, stdin=terminal, capture_output=True)
        assert done.returncode == code and b'calls itself "Us"' in done.stderr
        os.close(keyboard)
        os.close(terminal)
    assert '(the tool "add")' in user.run(words, publisher.ca).out


def test_a_revocation_document_is_read(user, publisher):
    document = json.loads(user.read("schemapin.json"))
    user.write("schemapin.json", {**document, "revocation_endpoint": f"{publisher.host.url}/list"})
    user.write("list", "nonsense")
    assert publisher.refusal("one", "--trust-on-first-use") == "discovery_invalid"
    fingerprint = KeyManager.calculate_key_fingerprint_from_pem(user.read("one.pub"))
    user.write("list", {"domain": "127.0.0.1", "revoked_keys": [{"fingerprint": fingerprint}]})
    assert publisher.refusal("one", "--trust-on-first-use") == "key_revoked"


def test_discovery_stays_on_its_host_and_within_its_limits(user, publisher, certificates):
    other = user.stand_in(publisher.serve, certificates)
    plain = user.stand_in(publisher.serve)
    for answer, cause in [
        (lambda r: r.reply(b"", 302, location=f"{other.url}/schemapin.json"), "away from this"),
        (lambda r: r.reply(b"", 302, location=f"{plain.url}/schemapin.json"), "away from this"),
        (lambda r: r.reply(b"", 302, location="/again"), "too many redirects"),
        (lambda r: r.endless(0), "larger than the limit"),
        (lambda r: r.endless(0.1), "in time"),
    ]:
        publisher.host.answer = answer
        assert cause in publisher.check("one", "--trust-on-first-use", code=1)["detail"]
    assert other.seen == plain.seen == []

    publisher.host.answer = lambda r: (
        r.reply(b"", 308, location="/schemapin.json") if "well" in r.path else publisher.serve(r)
    )
    no_authority = "schemapin verify one.json --state pins.db --name add --trust-on-first-use"
    assert "certificate" in user.run(no_authority, code=1).out
    assert publisher.check("one", "--trust-on-first-use")["valid"]


def test_a_guard_sees_a_revocation(user, publisher):
    server = """while read line; do id=${line#*\\"id\\":}
        printf '{"id":%s,"result":%s}\\n' "${id%%,*}" "$(cat one.json)"; done"""
    guard = "schemapin guard --state pins.db --name s --trust-on-first-use --ca-file"
    call = '{"id":1,"method":"tools/call","params":{"name":"add"}}'

    def run():
        return user.run(guard, publisher.ca, "--", "sh", "-c", server, stdin=call)

    assert "result" in run().json()
    publisher.host.answer = lambda request: request.reply(b"", 503)
    during_outage = run()
    assert "result" in during_outage.json() and "using the pinned key" in during_outage.err
    publisher.host.answer = publisher.serve
    user.run("schemapin rotate schemapin.json --key two.pub")
    assert run().json()["error"]["data"]["reason"] == "key_revoked"


def test_python_verifies_a_signed_tool_and_its_pins_are_imported(user, publisher):
    [tool] = json.loads(user.read("one.json"))["tools"]
    signature = tool.pop("_meta")["schemapin/signature"]["signature"]
    key = KeyManager.load_public_key_pem(user.read("one.pub"))
    assert SignatureManager.verify_signature(
        SchemaPinCore.canonicalize_and_hash(tool), signature, key
    )

    theirs = KeyPinning(str(user.folder / "python.db"))
    theirs.pin_key("add", user.read("one.pub"), publisher.host.address, "Us")
    theirs.set_domain_policy("bad.example", PinningPolicy.NEVER_TRUST)
    assert "never_trust" in user.run("schemapin pins import python.db --state pins.db").err
    assert publisher.check("one")["valid"]
    user.run("schemapin pins import - --state other.db", stdin=theirs.export_pinned_keys())
    [one, two] = (
        user.run(f"schemapin pins export --state {db}.db").out for db in ("pins", "other")
    )
    assert one == two
    user.run("schemapin pins list --state python.db", code=2)


def test_skills_verify_both_ways(user, publisher):
    skill, discovery = user.folder / "skill", json.loads(user.read("schemapin.json"))
    for name in ("SKILL.md", "a.txt", "a/b.txt", ".git/x", "～", "🔑"):
        (skill / name).parent.mkdir(parents=True, exist_ok=True)
        (skill / name).write_text(f"---\nname: demo\n---\r\n{name}")
    (skill / "link").symlink_to("a.txt")

    signing = user.run("schemapin skill sign skill --key one.key --domain example.com")
    assert '"link" is a symbolic link' in signing.err
    ours = SkillSigner.load_signature(skill)
    assert SkillSigner.verify_skill_offline(skill, discovery).valid

    theirs = SkillSigner.sign_skill(skill, user.read("one.key"), publisher.host.address)
    for name in ("skill_name", "skill_hash", "signer_kid", "file_manifest"):
        assert ours[name] == theirs[name]
    verify = "schemapin skill verify skill --key one.pub --json"
    assert user.run(verify).json()["warnings"] == ["not_covered"]
    user.run(verify, "--strict", code=1)
    pinning = "schemapin skill verify skill --state pins.db --name k --trust-on-first-use --ca-file"
    user.run(pinning, publisher.ca)

    (skill / "a.txt").rename(skill / "c.txt")
    (skill / "a/b.txt").write_text("other")
    detail = user.run(verify, code=1).json()["detail"]
    assert detail.endswith('added "c.txt", removed "a.txt", changed "a/b.txt"')
