"""Send one audit command, with confluent-kafka's Avro serializer."""

import os
import sys
import uuid
from datetime import UTC, datetime
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

SCHEMA = Path(__file__).resolve().parents[2] / "schemas/CreateAuditLogCommandV1.avsc"


def check_delivery(error: KafkaError | None, _: Message) -> None:
    if error:
        raise KafkaException(error)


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
    producer.produce(topic, key="cust-42", value=value, on_delivery=check_delivery)
    if producer.flush(timeout=60):
        sys.exit("Kafka did not confirm the command within a minute")
    print(command["eventId"])


if __name__ == "__main__":
    main()
