"""Both wire formats, and whatever else may turn up in a topic."""

import io
import json
import random
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.cli import TIMEOUT_S
from support.frames import chunks, picture_of
from support.specimens import CUT, specimens
from support.video import flat
from vqstream.schemas import RecordError, catalogue, wire
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.schemas.dead_letters import DeadLetter
from vqstream.schemas.features import Tick

each_specimen = pytest.mark.parametrize("record", specimens(), ids=lambda record: type(record).__name__)


def header(name):
    return b"\xc3\x01" + catalogue.latest(name).fingerprint


def long(number):
    """Zig-zag, then seven bits a byte, as Avro's specification has it."""
    rest, out = (number << 1) ^ (number >> 63), b""
    while rest > 127:
        rest, out = rest >> 7, out + bytes([rest & 127 | 128])
    return out + bytes([rest])


def test_the_two_formats_byte_by_byte():
    assert wire.encode(Tick("news")) == header("Tick") + b"\x08news"
    confluent = wire.encode(Tick("news"), 0x010203)
    assert confluent == b"\x00\x00\x01\x02\x03\x08news"
    assert wire.registry_id(confluent) == 0x010203
    assert wire.decode(wire.with_fingerprint(confluent, catalogue.latest("Tick").fingerprint)) == Tick("news")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "no value"),
        (b"\xc3\x01\x00", "3 bytes"),
        (b'{"channel": "news"}', "does not start with"),
        (bytes(20), "does not start with"),
        (b"\xc3\x01" + bytes(range(8)), "unknown schema 0001020304050607"),
        (b"\x00\x00\x00\x00\x07\x08news", "schema 7 of a Schema Registry: set kafka.registry.url"),
        (header("Tick") + b"\x08news!", "bytes follow its end"),
        (header("Tick") + b"\x08ne\xffs", "utf-8"),
        (header("Tick") + b"\x08../x", "cannot be a name"),
        (header("Tick") + long(-1) + b"news", "declares a length"),
        (header("DeadLetter") + b"\x00" + long(2**31) + bytes(4), "does not fit 32 bits"),
        (header("DeadLetter") + bytes(4) + long(2) + b"\x00", "names a choice"),
    ],
)
def test_a_refusal_gives_its_reason(data, cause):
    with pytest.raises(RecordError, match=cause):
        wire.decode(data)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"area": (0, 9000, 0, 8)}, "its area"), ({"area": (4, 8)}, "its area"), ({"aspect": float("nan")}, "aspect")],
)
def test_a_picture_format_that_makes_no_sense_is_refused(fault, cause):
    with pytest.raises(RecordError, match=cause):
        wire.decode(wire.encode(replace(specimens()[0], format=CUT._replace(**fault))))


def with_each_integer(datum, number):
    """Copies of a datum, each with one of its integers replaced."""
    if type(datum) is int:
        yield number
    elif isinstance(datum, dict):
        yield from (datum | {key: each} for key in datum for each in with_each_integer(datum[key], number))
    elif isinstance(datum, list):
        for at, item in enumerate(datum):
            yield from ([*datum[:at], each, *datum[at + 1 :]] for each in with_each_integer(item, number))


@pytest.mark.parametrize("record", [*specimens(), chunks("a", [picture_of(flat(16, (16, 16)))])[0][0]])
@pytest.mark.parametrize("number", [2**31, -(2**31) - 1])
def test_no_int_is_read_that_could_not_be_written(record, number):
    """fastavro reads any long as an int. Its validator is too slow for a worker, so here it is the oracle."""
    schema = catalogue.latest(type(record).__name__)
    widened = fastavro.parse_schema(json.loads(schema.text.replace('"int"', '"long"')))
    sound = fastavro.schemaless_reader(io.BytesIO(wire.encode(record)[10:]), schema.parsed)
    for datum in with_each_integer(sound, number):
        if not fastavro.validate(datum, schema.parsed, raise_errors=False):
            fastavro.schemaless_writer(body := io.BytesIO(), widened, datum)
            with pytest.raises(RecordError):
                wire.decode(header(schema.name) + body.getvalue())


@each_specimen
def test_a_record_cut_anywhere_is_refused(record):
    data = wire.encode(record)
    for length in range(len(data)):
        with pytest.raises(RecordError):
            wire.decode(data[:length])


def test_the_limits_on_size():
    letter = DeadLetter("", 0, 0, "", None, bytes(4_000_000 - 10))  # the other fields and the length take ten
    assert wire.decode(wire.encode(letter)) == letter
    with pytest.raises(RecordError, match="4,000,001 bytes is past the limit of 4,000,000"):
        wire.decode(wire.encode(replace(letter, value=letter.value + b"!")))
    checkpoint = Checkpoint("", 0, 0, {"news": " " * 15_999_000})
    assert wire.decode(wire.encode(checkpoint)) == checkpoint
    with pytest.raises(RecordError, match="past the limit of 16,000,000"):
        wire.decode(wire.encode(replace(checkpoint, log=" " * 1000)))


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from vqstream.schemas import RecordError, catalogue, wire

catalogue.versions()
in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + int(sys.argv[1]) * 1_000_000,) * 2)
for file in sys.argv[2:]:
    try:
        wire.decode(Path(file).read_bytes())
    except RecordError as error:
        print(error)
"""


def refusals_within(megabytes, records, folder):
    files = [folder / str(at) for at in range(len(records))]
    for file, record in zip(files, records, strict=True):
        file.write_bytes(record)
    command = [sys.executable, "-c", UNDER_A_CAP, str(megabytes), *files]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=TIMEOUT_S, check=True).stdout.splitlines()


def test_a_false_length_takes_no_memory(tmp_path):
    before_a_length = (
        header("Tick"),  # a string
        header("DeadLetter") + bytes(4) + long(1),  # bytes
        header("Checkpoint") + bytes(3),  # a map
        header("ResultBatch") + bytes(4),  # an array of records
        header("ResultBatch") + bytes(4) + long(1) + bytes(4),  # an array of numbers
    )
    lengths = (2**31 - 1, 2**40, 2**63 - 1, -(2**40))
    records = [start + long(length) + bytes(1000) for start in before_a_length for length in lengths]
    refusals = refusals_within(20, records, tmp_path)
    assert len(refusals) == len(records)
    assert all("it ends too soon" in refusal for refusal in refusals)


def test_the_costliest_bytes_within_the_limit_take_bounded_memory(tmp_path):
    """Each zero is an empty row of a damage map, and becomes a list of its own."""
    score_row = long(1) + bytes(12) + long(1)
    record = header("ResultBatch") + bytes(4) + long(1) + score_row + long(2**62) + bytes(3_999_900)
    (refusal,) = refusals_within(400, [record], tmp_path)
    assert "it ends too soon" in refusal


def outcome(data):
    """Whatever is accepted must survive being written and read again, as an archive or a result would do."""
    try:
        record = wire.decode(data)
    except RecordError:
        return "refused"
    again = wire.encode(record)
    assert wire.encode(wire.decode(again)) == again
    return "read"


@each_specimen
def test_damage_brings_a_record_error_or_a_sound_record(record):
    chance, data, outcomes = random.Random(240), wire.encode(record), Counter()
    extremes = [long(sign * 2**bits + step) for bits in (0, 31, 48, 62) for sign in (1, -1) for step in (0, -1)]
    for _ in range(3000):
        damaged = bytearray(data)
        for _ in range(chance.randint(1, 3)):
            # Most of a FeatureBatch is opaque, so half of the damage goes to the fields at its start.
            at = chance.randrange(10, max(11, min(len(damaged), chance.choice((90, len(data))))))
            patch = chance.choice((chance.randbytes(1), chance.choice(extremes), b"", b"\xff" * 11))
            damaged[at : at + chance.choice((0, 1, 1, 1, 8))] = patch
        outcomes[outcome(bytes(damaged))] += 1
    assert outcomes.keys() == {"read", "refused"}


@given(st.sampled_from([b"", b"\x00", *(header(schema.name) for schema in catalogue.versions())]), st.binary())
def test_any_bytes_behind_any_header(start, rest):
    assert outcome(start + rest) in ("read", "refused")
