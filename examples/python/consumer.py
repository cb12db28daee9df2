"""Print each enriched event as a line of JSON, until Ctrl-C."""

import json
import os
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext


def main() -> None:
    topic = os.environ.get("AUDITSINK_EVENTS_TOPIC", "audit.events.v1")
    registry = SchemaRegistryClient({"url": os.environ["AUDITSINK_REGISTRY_URL"]})
    deserialize = AvroDeserializer(registry)
    context = SerializationContext(topic, MessageField.VALUE)
    consumer = Consumer(
        {
            "bootstrap.servers": os.environ["AUDITSINK_KAFKA_BROKERS"],
            "group.id": f"example.{topic}",
            "auto.offset.reset": "earliest",
            # Without this, a batch that was aborted and written again shows twice.
            "isolation.level": "read_committed",
            # An offset is stored by hand, once its event has been dealt with.
            "enable.auto.offset.store": False,
        }
    )
    consumer.subscribe([topic])

    with closing(consumer), suppress(KeyboardInterrupt):
        while True:
            message = consumer.poll(timeout=1)
            if message is None:
                continue
            if message.error():
                raise KafkaException(message.error())
            event = deserialize(message.value(), context)
            print(json.dumps(event, default=str), flush=True)
            consumer.store_offsets(message)


if __name__ == "__main__":
    main()
