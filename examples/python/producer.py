"""Send one audit command, with confluent-kafka's Avro serializer."""

import base64
import os
import sys
import uuid
from datetime import UTC, datetime
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

SCHEMA = Path(__file__).resolve().parents[2] / "schemas/CreateAuditLogCommandV1.avsc"


def check_delivery(error: KafkaError | None, _: Message) -> None:
    if error:
        raise KafkaException(error)


def sign(key_file: Path, value: bytes) -> bytes:
    """Return the header's value, as docs/trusted-producers.md defines it."""
    key = load_pem_private_key(key_file.read_bytes(), password=None)
    if not isinstance(key, Ed25519PrivateKey):
        sys.exit(f"{key_file} is no Ed25519 private key")
    message = b"auditsink command v1\n"
    # This record has no schema, idempotency or traceparent header.
    for part in (b"", b"", b"", value):
        message += len(part).to_bytes(4, "big") + part
    return base64.b64encode(key.sign(message))


def main() -> None:
    topics = os.environ.get("AUDITSINK_COMMAND_TOPICS", "audit.commands.v1")
    topic = topics.split(",")[0]
    registry = SchemaRegistryClient({"url": os.environ["AUDITSINK_REGISTRY_URL"]})
    serialize = AvroSerializer(registry, SCHEMA.read_text(encoding="utf-8"))
    producer = Producer(
        {
            "bootstrap.servers": os.environ["AUDITSINK_KAFKA_BROKERS"],
            "enable.idempotence": True,
        }
    )

    command = {
        # Choose the id once. However often the command is then sent, it is one event.
        "eventId": str(uuid.uuid4()),
        "service": "example-python",
        "source": {
            "sourceType": "BANK_USER",
            "sourceId": "emp-7",
            "sourceMetaAttributes": {"ROLE": "support"},
        },
        "action": "ATTRIBUTE_CHANGED",
        "target": {"targetType": "CUSTOMER", "targetId": "cust-42"},
        "eventTime": datetime.now(UTC),
        "detail": {"city": "Zürich", "change.ticketId": "T-1002"},
    }
    value = serialize(command, SerializationContext(topic, MessageField.VALUE))
    headers: dict[str, str | bytes | None] = {}
    if value and (key_file := os.environ.get("AUDITSINK_SIGN_KEY")):
        headers["auditsink-signature"] = sign(Path(key_file), value)
    producer.produce(
        topic, key="cust-42", value=value, headers=headers, on_delivery=check_delivery
    )
    if producer.flush(timeout=60):
        sys.exit("Kafka did not confirm the command within a minute")
    print(command["eventId"])


if __name__ == "__main__":
    main()
