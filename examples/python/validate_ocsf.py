"""Checks OCSF objects, one a line on standard input, against the published schema.

auditsink query --format ocsf | python validate_ocsf.py
"""

import json
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

from jsonschema import Draft202012Validator
from ocsf_json_schema import (  # type: ignore[import-untyped]
    OcsfJsonSchemaEmbedded,
    get_ocsf_schema,
)

OTHER = 99

# Each number that has its name beside it.
NAMES = {
    "category_uid": "category_name",
    "class_uid": "class_name",
    "activity_id": "activity_name",
    "type_uid": "type_name",
    "severity_id": "severity",
    "status_id": "status",
}


@cache
def published(version: str) -> Any:
    return get_ocsf_schema(version=version)


@cache
def class_of(version: str, uid: int) -> tuple[Draft202012Validator, Any]:
    """Returns the validator of a class, with no profile, and its attributes."""
    schema = OcsfJsonSchemaEmbedded(published(version))
    name = schema.lookup_class_name_from_uid(uid)
    attributes = published(version)["classes"][name]["attributes"]
    return Draft202012Validator(schema.get_class_schema(name)), attributes


def problems(line: bytes) -> Iterator[str]:
    try:
        event = json.loads(line)
        validator, attributes = class_of(
            event["metadata"]["version"], event["class_uid"]
        )
    except (KeyError, OSError, TypeError, ValueError) as error:
        yield f"no object of a known version and class: {error!r}"
        return
    errors = [f"{e.json_path}: {e.message:.200}" for e in validator.iter_errors(event)]
    if errors:
        yield from errors
        return

    # OCSF requires the rest too, but JSON Schema cannot say so.
    if event["type_uid"] != event["class_uid"] * 100 + event["activity_id"]:
        yield "type_uid does not follow from class_uid and activity_id"
    for number, name in NAMES.items():
        if name in event and event.get(number, OTHER) != OTHER:
            caption = attributes[number]["enum"][str(event[number])]["caption"]
            if event[name] != caption:
                yield f"{name} is {event[name]!r}, and must be {caption!r}"


def main() -> int:
    count = invalid = 0
    for count, line in enumerate(sys.stdin.buffer, 1):
        found = list(problems(line))
        invalid += bool(found)
        for problem in found:
            print(f"line {count}: {problem}")
    print(f"{count - invalid} of {count} objects are valid")
    return 1 if invalid or not count else 0


if __name__ == "__main__":
    sys.exit(main())
