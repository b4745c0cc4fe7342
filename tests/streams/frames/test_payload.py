"""Each codec, and payloads that contradict their headers."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.frames import header_of, picture_of
from support.video import footage
from vqstream.schemas import RecordError, wire
from vqstream.schemas.frames import FrameChunk, FrameCodec, PixelFormat, reassemble, split
from vqstream.schemas.picture import Picture
from vqstream.streams.frames.payload import decode, encode

RAW, FFV1, JPEG = FrameCodec


def planes(picture):
    return [picture.luma, *(picture.chroma or ())]


def noise(name, width=51, height=37):
    """With planes of the sizes that FFmpeg gives that format."""
    form, rng = av.VideoFormat(name, width, height), np.random.default_rng(0)
    depth = form.components[0].bits
    kind = np.uint8 if depth == 8 else np.uint16
    luma, *chroma = (rng.integers(1 << depth, size=(each.height, each.width), dtype=kind) for each in form.components)
    return Picture(luma, tuple(chroma) or None, depth, 0, 0)


def through_the_wire(header, packing, payload):
    chunks = [wire.decode(wire.encode(chunk)) for chunk in split(header, packing, payload)]
    return decode(chunks[0].header, chunks[0].packing, reassemble(chunks))


@pytest.mark.parametrize("codec", [RAW, FFV1])
@pytest.mark.parametrize(
    "name", ["gray", "gray12le", "yuv420p", "yuv410p", "yuv411p", "yuv440p", "yuv422p10le", "yuv444p16le"]
)
def test_lossless_codecs_give_back_every_sample(codec, name):
    picture = noise(name)
    packing, payload = encode(picture, codec)
    assert (packing.codec, str(packing.pixel_format)) == (codec, name)
    back = through_the_wire(header_of(picture), packing, payload)
    assert [plane.tolist() for plane in planes(back)] == [plane.tolist() for plane in planes(picture)]


def test_a_large_frame_fits_the_default_limit_of_a_broker():
    picture = noise("yuv422p10le", 1920, 1080)
    header = replace(header_of(picture), notes=("𝄞" * 7900,))
    values = [wire.encode(chunk) for chunk in split(header, *encode(picture, RAW))]
    assert len(values) == 10
    assert max(map(len, values)) < 1_000_000
    assert len(reassemble(list(map(wire.decode, values)))) == 1920 * 1080 * 4


@pytest.mark.parametrize("depth", [8, 10])
def test_jpeg_keeps_levels(depth):
    source = picture_of(footage(count=1)[0])
    luma, *chroma = (plane.astype(np.uint16) << 2 if depth == 10 else plane for plane in planes(source))
    packing, payload = encode(Picture(luma, tuple(chroma), depth, 0, 0), JPEG)
    assert payload.startswith(b"\xff\xd8")
    for reference, processed in zip(
        planes(source), planes(through_the_wire(header_of(source), packing, payload)), strict=True
    ):
        assert np.mean((reference.astype(float) - processed) ** 2) < 4


def test_another_encoder_s_jpeg_is_in_full_range():
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 32, 32, "yuvj420p", Fraction(1, 25)
    white = av.VideoFrame.from_ndarray(np.full((32, 32, 3), 255, np.uint8), format="rgb24").reformat(format="yuvj420p")
    (packet,) = [*encoder.encode(white), *encoder.encode(None)]
    picture = noise("yuv420p", 32, 32)
    assert set(decode(header_of(picture), encode(picture, JPEG)[0], bytes(packet)).luma.flat) == {235}


@pytest.mark.parametrize("codec", [RAW, FFV1, JPEG])
@pytest.mark.parametrize("truth", [("yuv420p", 640, 360), ("yuv420p", 48, 32), ("yuv444p", 64, 48)])
def test_a_payload_of_another_picture_is_refused(codec, truth):
    packing, payload = encode(noise(*truth), codec)
    with pytest.raises(RecordError, match=f"is not 64x48 yuv420p in {codec}"):
        through_the_wire(
            header_of(noise("gray", 64, 48)), packing._replace(pixel_format=PixelFormat("420", 8)), payload
        )


def test_a_small_jpeg_of_a_huge_picture_is_refused_before_it_is_decoded():
    flat = np.full((4000, 8000), 128, np.uint8)
    packing, payload = encode(Picture(flat, (flat[::2, ::2],) * 2, 8, 0, 0), JPEG)
    av.logging.set_level(av.logging.ERROR)
    try:
        with av.logging.Capture() as lines, pytest.raises(RecordError, match="is not 64x48"):
            decode(header_of(noise("gray", 64, 48)), packing, payload)
    finally:
        av.logging.set_level(None)
    assert any("exceeds specified max pixel count" in text for *_, text in lines)


def test_samples_past_their_bit_depth_are_refused():
    picture = noise("gray12le")
    packing, payload = encode(picture, RAW)
    with pytest.raises(RecordError, match="more than the 10 bits"):
        through_the_wire(header_of(picture), packing._replace(pixel_format=PixelFormat(None, 10)), payload)


@given(st.sampled_from([FFV1, JPEG]), st.data())
def test_a_mangled_payload_is_refused_or_has_its_declared_size(codec, data):
    picture = noise("yuv420p", 32, 16)
    packing, payload = encode(picture, codec)
    at = data.draw(st.integers(0, len(payload) - 1))
    mangled = (
        payload[:at] + data.draw(st.binary(min_size=1, max_size=4)) + payload[at + data.draw(st.integers(0, 900)) :]
    )
    try:
        back = decode(header_of(picture), packing, mangled)
    except RecordError:
        return
    assert [plane.shape for plane in planes(back)] == [(16, 32), (8, 16), (8, 16)]
    assert codec is JPEG or np.array_equal(back.luma, picture.luma)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"number": 1}, "not one of up to 1000 chunks"),
        ({"count": 1001}, "not one of up to 1000 chunks"),
        ({"size": 10**12}, "a payload of 1,000,000,000,000 bytes"),
        ({"samples_checksum": None}, "needs a samples_checksum"),
        ({"pixel_format": "rgb24"}, "not a planar pixel format"),
        ({"label": 25 * 86_400}, "outside the day"),
        ({"dropped": 1}, "out of range"),
    ],
)
def test_a_header_that_makes_no_sense_is_refused(change, cause):
    picture = noise("gray")
    (chunk,) = split(header_of(picture), *encode(picture, FFV1))
    (field,) = change
    if field in chunk.packing._fields:
        change = {"packing": chunk.packing._replace(**change)}
    elif field not in FrameChunk.__slots__:
        change = {"header": replace(chunk.header, **change)}
    with pytest.raises(RecordError, match=cause):
        wire.decode(wire.encode(replace(chunk, **change)))
