"""Check an evidence bundle offline, as docs/ledger-format.md describes.

Usage: verify_bundle.py KEY.pub BUNDLE
Exits 0 if the bundle holds, 1 if it is refused, and 2 if a file cannot be read.
"""

import base64
import hashlib
import json
import re
import struct
import sys
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

Keys = dict[tuple[str, bytes], Ed25519PublicKey]

TEXTS = (
    "service outcome resultCode traceId spanId category severity "
    "originalEventId kafkaTopic schemaGuid origin"
)
OTHERS = (
    "eventId eventTime ingestedAt kafkaPartition kafkaOffset schemaId "
    "source action target detail extra message escaped corrected redacted voided"
)
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)"


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def sha(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def unbase64(value: str) -> bytes:
    return base64.b64decode(value, validate=True)


def i64(n: int) -> bytes:
    require(type(n) is int, "a number is no integer")
    return struct.pack(">q", n)


def text(value: str | None) -> bytes:
    data = b"" if value is None else value.encode()
    return struct.pack(">I", len(data)) + data


def time(value: str) -> bytes:
    require(re.fullmatch(TIME, value), "a time is not RFC 3339 to the microsecond")
    since = datetime.fromisoformat(value) - datetime(1970, 1, 1, tzinfo=UTC)
    return i64(since // timedelta(microseconds=1))


def only(obj: Any, members: str) -> Any:
    """Refuse what no hash covers, since a reader would take it for proven."""
    unknown = obj.keys() - set(members.split())
    require(not unknown, f"unknown members {sorted(unknown)}")
    return obj


def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "a member occurs twice")
    return dict(pairs)


def commit(salt: bytes, value: str | None) -> bytes:
    require(len(salt) == 16, "a salt is not 16 bytes")
    return sha(salt + (b"\0" if value is None else b"\1" + value.encode()))


def commitment(
    record: Any, n: int, path: str, value: str | None, amended: Any
) -> bytes:
    """Return the commitment to the value that field n was stored with."""
    if "erasures" not in record:
        pair = sha(unbase64(record["salt"]) + struct.pack(">I", n // 2))
        return commit(pair[16:] if n % 2 else pair[:16], value)
    erasures = only(record["erasures"], "salts erased")
    if path not in amended:
        return commit(unbase64(erasures["salts"][path]), value)
    erased = only(erasures["erased"][path], "commitment salt")
    now = None if value is None else commit(unbase64(erased["salt"]), value)
    require(now == (amended[path] and unbase64(amended[path])), "not as amended")
    require(len(unbase64(erased["commitment"])) == 32, "a hash is not 32 bytes")
    return unbase64(erased["commitment"])


def entry(record: Any, amends: list[Any]) -> bytes:
    only(record, "event batchId " + ("erasures" if "erasures" in record else "salt"))
    event = only(record["event"], f"{TEXTS} {OTHERS}")
    amends = [a for a in amends if a["event"] == event["eventId"]]
    amended = {path: to for a in amends for path, to in a.get("fields", {}).items()}
    require(
        event.get("redacted", []) == sorted(amended, key=str.encode)
        and event.get("corrected", False) is bool(amended) is ("erasures" in record)
        and event.get("voided", False) is any(a.get("void") for a in amends),
        "its marks are not those of the amend statements",
    )
    source = only(event["source"], "sourceType sourceId sourceMetaAttributes")
    target = only(event["target"], "targetType targetId targetMetaAttributes")
    escaped = event.get("escaped", [])
    require(type(escaped) is list, "escaped is no list")
    require(amended or len(unbase64(record["salt"])) == 16, "a salt is not 16 bytes")

    content = time(event["ingestedAt"]) + i64(record["batchId"])
    content += i64(event["kafkaPartition"]) + i64(event["kafkaOffset"])
    content += i64(event.get("schemaId", 0))
    content += text(source["sourceType"]) + text(source.get("sourceId"))
    content += text(event["action"])
    content += text(target["targetType"]) + text(target.get("targetId"))
    content += b"".join(text(event.get(name)) for name in TEXTS.split())
    content += struct.pack(">I", len(escaped)) + b"".join(map(text, escaped))

    erasable = [
        (prefix + key, values[key])
        for prefix, values in (
            ("source.sourceMetaAttributes.", source["sourceMetaAttributes"]),
            ("target.targetMetaAttributes.", target["targetMetaAttributes"]),
            ("detail.", event["detail"]),
            ("extra.", event.get("extra", {})),
        )
        for key in sorted(values.keys(), key=str.encode)
    ]
    if "message" in event or "message" in amended:
        erasable.append(("message", event.get("message")))
    for n, (path, value) in enumerate(erasable):
        content += text(path) + commitment(record, n, path, value, amended)

    event_id = uuid.UUID(event["eventId"])
    require(str(event_id) == event["eventId"], "eventId is no UUID in lower case")
    return b"\1" + event_id.bytes + time(event["eventTime"]) + sha(content)


def included(data: bytes, line: Any, size: int, root: bytes) -> bool:
    """Follow an RFC 6962 audit path from leaf line["index"] up to the root."""
    index, last, node = line["index"], size - 1, sha(b"\0" + data)
    require(type(index) is int and 0 <= index <= last, "the index is outside the tree")
    path = [unbase64(h) for h in line["proof"] or []]
    require(all(len(h) == 32 for h in path), "a hash is not 32 bytes")
    while last:
        if index % 2:
            node = sha(b"\1" + path.pop(0) + node)
        elif index < last:
            node = sha(b"\1" + node + path.pop(0))
        index, last = index // 2, last // 2
    return not path and node == root


def read_keys(path: str) -> Keys:
    keys = {}
    for line in Path(path).read_text(encoding="utf-8-sig").split():
        name, key_id, encoded = line.split("+", 2)
        key = unbase64(encoded)
        want = sha(name.encode() + b"\n" + key)[:4]
        require(key[:1] == b"\1" and key_id == want.hex(), "not a public key")
        keys[name, want] = Ed25519PublicKey.from_public_bytes(key[1:])
    require(keys, "no public key")
    return keys


def open_checkpoint(note: str, keys: Keys) -> tuple[str, int, bytes]:
    """Return the ledger's id, and the size and root of its tree."""
    body, signatures = note.split("\n\n")
    trusted = False
    for line in signatures.splitlines():
        dash, name, encoded = line.split(" ")
        signature = unbase64(encoded)
        if dash == "\u2014" and (key := keys.get((name, signature[:4]))):
            key.verify(signature[4:], body.encode() + b"\n")
            trusted = True
    require(trusted, "none of the given keys signed the checkpoint")
    origin, size, root, _ = body.split("\n")
    product, version, ledger, _ = origin.split("/")
    require((product, version) == ("auditsink", "v1"), "not a version 1 checkpoint")
    return ledger, int(size), unbase64(root)


def verify(lines: Iterable[bytes], keys: Keys) -> str:
    """Return what was proven. Any exception is a refusal."""
    batch: Any = None
    amends: dict[str, Any] = {}
    seen: set[tuple[int, int]] = set()
    ended, remark = False, ""
    for number, raw in enumerate(lines, 1):
        ((kind, line),) = json.loads(raw.decode(), object_pairs_hook=once).items()
        here = f"line {number}: "
        require(not ended and (kind == "bundle") == (number == 1), here + "misplaced")
        if kind == "bundle":
            require(only(line, "version checkpoint")["version"] == 1, "not version 1")
            ledger, size, root = open_checkpoint(line["checkpoint"], keys)
        elif kind == "stamp":
            remark = "\nThe bundle has a time stamp, which this program does not check."
        elif kind == "statement":
            data = only(line, "text index proof")["text"].encode()
            require(included(data, line, size, root), here + "not in the checkpoint")
            statement = json.loads(data)
            require(statement["version"] == 1, here + "not version 1")
            require(statement["ledger"] == ledger, here + "of another ledger")
            if amend := statement.get("amend"):
                amends.setdefault(amend["by"], amend)
            elif "order" not in statement:  # operators' signatures are not checked here
                batch = statement["batch"]
        elif kind == "event":
            require(batch, here + "an event before any statement")
            record = only(line, "record index proof")["record"]
            data, amends = entry(record, list(amends.values())), {}
            holds = included(data, line, batch["events"], unbase64(batch["root"]))
            require(holds, here + "the event is not in its batch")
            require((batch["id"], line["index"]) not in seen, here + "a repeated event")
            seen.add((batch["id"], line["index"]))
        else:
            require(kind == "end", here + "an unknown kind of line")
            require(only(line, "events")["events"] == len(seen), here + "a wrong count")
            ended = True
    require(ended, "the last line is missing")
    return f"Intact: {len(seen)} events of ledger {ledger}.{remark}"


def main() -> int:
    if len(sys.argv) != 3:
        print(__doc__, file=sys.stderr)
        return 2
    try:
        keys, bundle = read_keys(sys.argv[1]), Path(sys.argv[2]).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        print(f"Cannot read the key or the bundle: {error}", file=sys.stderr)
        return 2
    try:
        with bundle:
            print(verify(bundle, keys))
    except InvalidSignature:
        print("Refused: the checkpoint's signature is false")
        return 1
    except (ValueError, LookupError, TypeError, AttributeError, struct.error) as error:
        print(f"Refused: {error!r}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
