"""What release 0.1 stored. tests/samples/make.py says how it was made."""

import json
import shutil
import tomllib

import pytest

from .raw_topics import append, create_topics, read_records, topic_id
from .shared import ROOT

SAMPLE = ROOT / "tests/samples/0.1"
FRAMES_CHANNEL = b"studio"


def stored_records(topic):
    return read_records(SAMPLE / "topics" / f"{topic}.avro")


def stored_stop(number):
    return json.loads((SAMPLE / f"stops/{number}/stop.json").read_text())


def broken_promises(file, facts):
    """The lines of a stored description that are not among today's."""
    return sorted(set((SAMPLE / file).read_text().splitlines()) - set(facts))


def restore(chain, number, *, with_tables):
    """Put a deployment back as it was at a stop, with all that its taps sent afterwards waiting in the topics.

    Kafka chooses a topic's id, so the old ids are replaced by the new, which are as long. No other byte changes.
    """
    chain.configure(**tomllib.loads((SAMPLE / "chain.toml").read_text()) | {"kafka": {"partitions": 1}})
    broker, stop = chain.config.kafka.bootstrap, stored_stop(number)
    held = {
        name: stored_records(name)[: stop["records"][name]] for name in ("results", "checkpoints", "frame_checkpoints")
    }
    held["frames"] = stored_records("frames")
    held["features"] = [
        record
        for offset, record in enumerate(stored_records("features"))
        if offset < stop["records"]["features"] or record.key != FRAMES_CHANNEL  # the extract role makes those
    ]
    create_topics(broker, [getattr(chain.topics, name) for name in held])
    old_ids = json.loads((SAMPLE / "topics.json").read_text())
    new_ids = {old: topic_id(broker, getattr(chain.topics, name)) for name, old in old_ids.items()}

    def renamed(data):
        for old, new in new_ids.items():
            data = data.replace(old.encode(), new.encode())
        return data

    for name, records in held.items():
        append(broker, getattr(chain.topics, name), [each._replace(value=renamed(each.value)) for each in records])
    if with_tables:
        for entry in shutil.copytree(SAMPLE / f"stops/{number}/_ledger", chain.results / "_ledger").rglob("*.json"):
            entry.write_bytes(renamed(entry.read_bytes()))
        for name in stop["files"]:
            (chain.results / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(SAMPLE / "tables" / name, chain.results / name)


def _approximately(value):
    """Reals may differ in their last digits on another processor."""
    if isinstance(value, list | tuple):
        return type(value)(map(_approximately, value))
    return pytest.approx(value) if isinstance(value, float) else value


def assert_same_rows(tables, stored):
    """In every column that the stored rows have."""

    def order(row):
        keys = "channel", "from_node", "to_node", "time", "model", "kind", "reference_frame", "processed_frame"
        return [str(row.get(key)) for key in keys]

    for name, rows in stored.items():
        assert rows and len(tables[name]) == len(rows), name
        for new, old in zip(sorted(tables[name], key=order), sorted(rows, key=order), strict=True):
            assert {column: new[column] for column in old} == {key: _approximately(old[key]) for key in old}
