"""An ingest system in small: it brings in its back catalogue, and then takes a new deposit.

    pip install pika
    python publisher.py amqp://127.0.0.1:5672/%2f old-deposits.csv

The command `rightsd` must be on the PATH, with its settings.
"""

import csv
import json
import subprocess
import sys
import uuid
from typing import Any

import pika

Json = dict[str, Any]


class Publisher:
    def __init__(self, url: str) -> None:
        self.channel = pika.BlockingConnection(pika.URLParameters(url)).channel()
        self.channel.confirm_delivery()
        # The queue is durable, so outcomes wait there while this program is away.
        self.channel.queue_declare("ingest.outcomes", durable=True)
        self.channel.queue_bind("ingest.outcomes", "rightsd.outcomes", "ingest")

    def ingest(self, record: Json, bulk: bool = False) -> str:
        """Publishes a record, and returns the event's id."""
        kind, event_id = "dataset.ingested", str(uuid.uuid4())
        event = {"specversion": "1.0", "id": event_id, "source": "/ingest", "type": kind, "replyto": "ingest"}
        self.channel.basic_publish(
            "rightsd.events",
            f"bulk.{kind}" if bulk else kind,
            json.dumps(event | {"data": record}),
            pika.BasicProperties(delivery_mode=pika.DeliveryMode.Persistent),
        )
        return event_id

    def wait(self, queue: str, key: str, wanted: set[str]) -> list[Json]:
        """Takes events from a queue until each wanted value of `key` has come. Any may come twice."""
        found: dict[str, Json] = {}
        for delivery, _, body in self.channel.consume(queue, inactivity_timeout=120):
            if delivery is None or delivery.delivery_tag is None or body is None:
                sys.exit(f"nothing has come in {queue}; see `rightsd status`")
            event = json.loads(body)
            if event["data"][key] in wanted:
                found[event["data"][key]] = event
            self.channel.basic_ack(delivery.delivery_tag)
            if len(found) == len(wanted):
                break
        self.channel.cancel()
        return list(found.values())

    def show_outcomes(self, *event_ids: str) -> None:
        for outcome in self.wait("ingest.outcomes", "event", set(event_ids)):
            print(f"{outcome['subject']}: {outcome['type']}", outcome["data"].get("reason", ""), flush=True)


def record(dataset: str, title: str, depositor: str, category: str) -> Json:
    return {
        "id": dataset,
        "version": 1,
        "metadata": {"dc.title": title},
        "depositor": {"name": depositor},
        "access": {"category": category},
        "files": [{"path": "data.csv"}, {"path": "consent forms.csv", "access": "NONE"}],
    }


def main(url: str, manifest: str) -> None:
    publisher = Publisher(url)

    # These deposits have signed agreements already, so rightsd makes none and is given those.
    with open(manifest, encoding="utf-8") as rows:
        old = [record(it["dataset"], it["title"], it["accepted_by"], "OPEN_ACCESS") for it in csv.DictReader(rows)]
    publisher.show_outcomes(*(publisher.ingest(it | {"agreement": False}, bulk=True) for it in old))
    subprocess.run(["rightsd", "agreements", "import", "--manifest", manifest], check=True)

    # The first try has a slip. Sending the same version again mends it, and closes its dead letter.
    for category in ["OPEN_ACESS", "OPEN_ACCESS"]:
        publisher.show_outcomes(publisher.ingest(record("new-1", "Tide gauge readings", "A. Example", category)))
    [stored] = publisher.wait("rightsd.results", "dataset", {"new-1"})
    print(f"new-1: version {stored['data']['number']} of its agreement is stored. A mail to its depositor would have:")
    link = subprocess.run(["rightsd", "agreements", "link", "new-1"], check=True, capture_output=True, text=True)
    print(link.stdout.strip())


if __name__ == "__main__":
    main(*sys.argv[1:])
