"""An independent checker for the test vectors. See test-vectors/README.md.

usage: check.py DIR      check the checksums and run every case in DIR
       check.py --serve  answer one JSON request a line on standard input
"""

import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import invoance
import posw
import schemapin
import vaos
import vectorpin
import vin
from dialects import canonical
from document import MAX_DEPTH, read, write
from protocol import Object, Refusal, Request, Success, require
from spellings import sha256_hex

FORMATS: dict[str, dict[str, Callable[[Request], Success]]] = {
    "vectorpin": {"sign": vectorpin.sign, "verify": vectorpin.verify},
    "vin": {"sign": vin.sign, "verify": vin.verify},
    "posw": {"sign": posw.sign, "verify": posw.verify, "score": posw.score},
    "schemapin": {"sign": schemapin.sign, "verify": schemapin.verify},
    "invoance": {"sign": invoance.sign, "verify": invoance.verify},
    "vaos": {"sign": vaos.sign, "verify": vaos.verify},
}


def canon(request: Request) -> Success:
    return Success(canonical(read(request.document), request.format, request.warnings))


def answer(message: Object) -> Object:
    options, text = message["options"], message["document"]
    if "fill" in options:
        text = text.replace("@@@", "a" * options["fill"])
    request = Request(message["format"], text, message["keys"], message["now"], options)
    operation = canon if message["op"] == "canon" else FORMATS[request.format][message["op"]]
    try:
        success = operation(request)
        # Every signer refuses a rounded integer, which is only a warning elsewhere.
        require(not (success.signature and "rounded_number" in request.warnings), "rounded_number")
    except Refusal as refusal:
        return {"ok": False, "reason": str(refusal)}
    members = {
        "ok": True,
        "signed_hex": success.signed.hex(),
        "signature": success.signature,
        "warnings": None if success.signature else sorted(request.warnings),
        "dialect": success.dialect,
        "document": success.document and write(success.document),
    }
    return {name: value for name, value in members.items() if value is not None}


def serve() -> None:
    for line in sys.stdin.buffer:
        try:
            reply = answer(json.loads(line))
        except Exception as error:  # No format has this reason, so it can match no case.
            reply = {"ok": False, "reason": f"checker_error: {error!r}"}
        print(json.dumps(reply), flush=True)


def checksum_failures(directory: Path) -> Iterator[str]:
    try:
        lines = (directory / "SHA256SUMS").read_bytes().splitlines()
    except OSError as error:
        lines = []
        yield f"SHA256SUMS: {error.strerror}"
    listed = set()
    for index, line in enumerate(lines, 1):
        match = re.fullmatch(rb"([0-9a-f]{64}) [ *]([ -~]+)", line)
        if not match:
            yield f"SHA256SUMS:{index}: malformed line"
            continue
        digest, name = match[1].decode(), match[2].decode()
        listed.add(directory / name)
        try:
            if sha256_hex((directory / name).read_bytes()) != digest:
                yield f"{name}: checksum differs from SHA256SUMS"
        except OSError as error:
            yield f"{name}: {error.strerror}"
    for path in sorted(set(directory.rglob("*.jsonl")) - listed):
        yield f"{path.relative_to(directory)}: not listed in SHA256SUMS"


def case_failure(line: bytes) -> str | None:
    try:
        case = json.loads(line.decode("ascii"))
        name, expected, actual = case["name"], case["expect"], answer(case["request"])
        if "warnings" in expected:
            expected["warnings"] = sorted(set(expected["warnings"]))
        members = ["ok", "reason", "signed_hex", "signature"]
        members += [member for member in ("warnings", "dialect") if member in expected]
        differences = [
            f"{member} is {actual.get(member)!a:.200}, expected {expected.get(member)!a:.200}"
            for member in members
            if actual.get(member) != expected.get(member)
        ]
    except Exception as error:  # A damaged line can fail in any way.
        return f"cannot run the case: {type(error).__name__}: {error}"
    return f"{name}: {'; '.join(differences)}" if differences else None


def check(directory: Path) -> bool:
    failures = list(checksum_failures(directory))
    cases = passed = 0
    for path in sorted(directory.rglob("*.jsonl")):
        name = path.relative_to(directory)
        try:
            lines = path.read_bytes().splitlines()
        except OSError as error:
            failures.append(f"{name}: {error.strerror}")
            continue
        cases += len(lines)
        for index, line in enumerate(lines, 1):
            if failure := case_failure(line):
                failures.append(f"{name}:{index}: {failure}")
            else:
                passed += 1
    if not cases:
        failures.append(f"{directory}: no cases")
    for failure in failures:
        print("FAIL", failure.encode("ascii", "backslashreplace").decode())
    print(f"python: {passed} of {cases} cases passed, {len(failures)} failures")
    return not failures


def main(arguments: list[str]) -> int:
    sys.setrecursionlimit(8 * MAX_DEPTH)  # The writers take a few frames for each level.
    if arguments == ["--serve"]:
        serve()
        return 0
    if len(arguments) == 1 and not arguments[0].startswith("-"):
        return 0 if check(Path(arguments[0])) else 1
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
