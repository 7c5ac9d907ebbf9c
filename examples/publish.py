"""Publishes one dataset to rightsd, as an ingest system would.

pip install pika cloudevents
python publish.py amqp://127.0.0.1:5672/%2f
"""

import sys
import time

import pika
from cloudevents.core.bindings.rabbitmq import to_structured
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent


def main(url: str, exchange: str = "rightsd.events") -> None:
    event = CloudEvent(
        attributes={"type": "dataset.ingested", "source": "/examples/publish.py"},
        data={
            "id": "example:1",
            # Any number that grows with each change of this dataset.
            "version": time.time_ns() // 1_000_000,
            "metadata": {"dc.title": "Tide gauge readings"},
            "depositor": {"name": "A. Example", "email": "depositor@example.org"},
            "access": {"category": "OPEN_ACCESS"},
            "files": [{"path": "readings.csv"}],
        },
    )
    message = to_structured(event, JSONFormat())
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        channel = connection.channel()
        # With confirms, publishing returns only when the broker has the event on disk.
        channel.confirm_delivery()
        properties = pika.BasicProperties(content_type=message.content_type, delivery_mode=pika.DeliveryMode.Persistent)
        channel.basic_publish(exchange, event.get_type(), message.body, properties, mandatory=True)
    print(f"Published {event.get_id()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
