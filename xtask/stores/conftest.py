import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy
import pytest
import servers
from embeddings import Model

SUBJECTS = [
    "The harbour pilot",
    "A night nurse",
    "Our café",
    "The 数据 team",
    "Her dog",
    "The mayor",
]
VERBS = ["inspects", "forgets", "paints", "rents", "describes", "avoids", "repairs", "measures"]
OBJECTS = ["the old bridge", "a fishing boat", "every invoice", "the tide table", "a red kite"]
ENDINGS = [".", " at dawn.\n"]


class User:
    """Runs the command in a folder that has the keys `new` and `old`."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("new", "old"):
            self.run("keygen", "--alg", "ed25519", "--encoding", "raw", "--out", name)

    def start(self, *args, **options):
        command = [os.environ["ATTESTKIT"], *map(str, args)]
        return subprocess.Popen(command, cwd=self.folder, text=True, **options)

    def run(self, *args, code=0, env=None):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self.start(*args, env={**os.environ, **(env or {})}, **pipes)
        process.out, process.err = process.communicate()
        assert process.returncode == code, process.out + process.err
        return process

    def pin(self, *store, key="new", code=0):
        signer = ["--key", f"{key}.key", "--kid", key, "--model", "MiniLM", "--protocol", 2]
        return self.run("vectorpin", "pin", *store, *signer, code=code).err

    def audit(self, *store, code=0, env=None):
        return self.run("vectorpin", "audit", *store, "--key", "new=new.pub", code=code, env=env)

    def findings(self, *store, code=1):
        """Each bad record's reason by id, and the summary."""
        *lines, last = map(json.loads, self.audit(*store, "--json", code=code).out.splitlines())
        reasons = {line["id"]: line["reason"] for line in lines}
        assert len(reasons) == len(lines)
        return reasons, last["summary"]

    def check_shards(self, *store, total):
        """Under a key that signed nothing every record is a finding, which shows each shard."""
        seen = []
        for index in range(3):
            audit = ["vectorpin", "audit", *store, "--key", "x=old.pub", "--json"]
            lines = self.run(*audit, "--shard", f"{index}/3", code=1).out.splitlines()
            seen += [json.loads(line)["id"] for line in lines[:-1]]
        assert len(seen) == len(set(seen)) == total

    def upstream(self, *args):
        """The summary of upstream's own audit."""
        command = [Path(sys.executable).with_name("vectorpin"), *map(str, args)]
        command += ["--public-key", "new.pub", "--key-id", "new"]
        result = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def upstream_pin(self, text, vector):
        import vectorpin

        seed = (self.folder / "new.key").read_bytes()
        return vectorpin.Signer.from_private_bytes(seed, "new").pin(text, "MiniLM", vector)


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


@pytest.fixture(scope="session")
def corpus():
    """480 sentences and their real embeddings."""
    parts = itertools.product(SUBJECTS, VERBS, OBJECTS, ENDINGS)
    texts = [f"{who} {does} {what}{end}" for who, does, what, end in parts]
    model = Model()
    cat, kitten, tax = (model.embed(text) for text in ("a cat", "a kitten", "tax law"))
    assert cosine(cat, kitten) > 0.7 and cosine(cat, tax) < 0.3
    return texts, numpy.stack([model.embed(text) for text in texts])


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return servers.certificates(tmp_path_factory.mktemp("tls"))


def cosine(a, b):
    return a @ b / numpy.linalg.norm(a) / numpy.linalg.norm(b)


def one_bit_off(vector):
    changed = vector.copy()
    changed.view(f"u{vector.itemsize}")[7] ^= 1
    return changed
