"""The JSON Schema of every payload. As a script it prints the text of messages.schema.json."""

import json
from typing import Any

import msgspec

from voltswarm.broker.messages import VERSION
from voltswarm.broker.messages.codec import Arrival, NumbersAsSent


def message_schema() -> dict[str, Any]:
    generated = msgspec.json.schema(Arrival, schema_hook=lambda _: msgspec.json.schema(NumbersAsSent))
    # What a meter may send is a superset of a reading, and outside scripts know it by that name.
    schema = json.loads(json.dumps(generated).replace("MeterReading", "Reading"))
    for definition in schema["$defs"].values():
        if "v" in definition["properties"]:
            definition["properties"]["v"] = {"const": VERSION, "default": VERSION}
    title = f"Voltswarm messages, version {VERSION}"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": title, **schema}


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1))
