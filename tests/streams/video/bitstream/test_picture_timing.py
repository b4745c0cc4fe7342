"""Timecode and picture structure, read from headers as H.264 annex D and H.265 annex D define them."""

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.broadcast import coded_pictures, escaped, filtered, nal_payload, timecodes, with_sei, write_sei
from support.cadence import NTSC
from support.video import flat, footage
from vqstream.streams.video.bitstream.h264 import H264Headers
from vqstream.streams.video.bitstream.hevc import HevcHeaders
from vqstream.streams.video.bitstream.picture_timing import PicStruct
from vqstream.streams.video.bitstream.reader import TimingReader

FRAMES = [flat(90, (64, 64))] * 2
ACROSS_A_DROP = [f"10:00:59;{n}" for n in range(22, 30)] + [f"10:01:00;{n:02}" for n in range(2, 10)]
ACROSS_AN_HOUR = [f"09:59:59;{n}" for n in range(22, 30)] + [f"10:00:00;{n:02}" for n in range(8)]


def golomb(*values):
    return [(value + 1, 2 * (value + 1).bit_length() - 1) for value in values]


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize(("labels", "sparing"), [(ACROSS_A_DROP, False), (ACROSS_A_DROP, True), (ACROSS_AN_HOUR, True)])
def test_drop_frame_and_partial_timestamps(tmp_path, codec, labels, sparing):
    frames = footage(count=20, size=(128, 72))[: len(labels)]
    assert timecodes(write_sei(tmp_path / "stream", frames, labels, NTSC, codec, sparing=sparing)) == labels


def test_a_timestamp_that_never_has_seconds_is_counted_on(tmp_path):
    with (path := tmp_path / "stream").open("wb") as file:
        for packet in coded_pictures(FRAMES * 4, 25, "libx264", x264_params="pic-struct=1"):
            fields = [(0, 4), (1, 1), (0, 11), ((packet.pts + 21) % 25, 8), (0, 1), (0, 24)]
            file.write(with_sei(packet, "h264", 1, fields))
    assert timecodes(path) == [f"00:00:{n // 25:02}:{n % 25:02}" for n in range(21, 29)]


def test_the_first_of_a_picture_s_timestamps_labels_it():
    (packet, _), headers = coded_pictures(FRAMES, 25, "libx264", x264_params="pic-struct=1"), H264Headers(b"")
    stamps = [[(1, 1), (0, 8), (1, 1), (0, 2), (n, 8), (3, 6), (2, 6), (1, 5), (0, 24)] for n in (7, 7, 8)]
    timing = headers.timing(with_sei(packet, "h264", 1, [(5, 4), *(field for each in stamps for field in each)]))
    assert (timing.structure, timing.stamps["sei"].text) == (PicStruct.TOP_BOTTOM_TOP, "01:02:03:07")


@pytest.mark.parametrize(
    "parameters",
    ["", "nal-hrd=vbr:vbv-maxrate=500:vbv-bufsize=500", "cqm=jvt:sar=17/13:overscan=show:chromaloc=1:colorprim=bt709"],
)
@pytest.mark.parametrize(("order", "expected"), [("tff", PicStruct.TOP_BOTTOM), ("bff", PicStruct.BOTTOM_TOP)])
def test_x264_s_own_picture_timing(parameters, order, expected):
    flagged = filtered(FRAMES, "crop=64:60", f"setfield={order}")
    packets, headers = coded_pictures(flagged, 25, "libx264", x264_params=f"{order}=1:{parameters}"), H264Headers(b"")
    assert [headers.timing(bytes(packet)).structure for packet in packets] == [expected] * 2


def test_an_hevc_parameter_set_with_what_x265_never_writes():
    """PCM, explicit scaling lists, and short-term sets that are predicted. FFmpeg's parser vouches for it."""
    lists = [(1, 1), *golomb(*[0] * 16), *[(0, 1), *golomb(0)] * 18, (1, 1), *golomb(*[0] * 65)]
    first = [*golomb(2, 0, 0), (1, 1), *golomb(0), (1, 1)]
    predicted = [(1, 1), (1, 1), *golomb(0), (1, 1), (0, 1), (0, 1), (0, 1), (1, 1)]
    again = [(1, 1), (1, 1), *golomb(0), (1, 1), (1, 1), (1, 1)]
    sps = [
        *[(1, 8), (1, 8), (0x60000000, 32), (0, 48), (30, 8), *golomb(0, 1, 64, 64), (0, 1), *golomb(0, 0, 4)],
        *[(1, 1), *golomb(4, 0, 0, 0, 1, 0, 1, 0, 0), (3, 2), *lists, (1, 3), (0x77, 8), *golomb(0, 0), (0, 1)],
        *[*golomb(3), *first, *predicted, *again, (1, 1), *golomb(1), (5, 9), (1, 3)],
        *[(0, 5), (3, 2), (0, 3), (0, 1)],
    ]
    unit = b"\0\0\1\x42\x01" + escaped(nal_payload(sps))
    packet = coded_pictures(FRAMES, 25, "libx265", preset="ultrafast", x265_params="log-level=none:info=0")[0]
    vps = b"\0\0\1" + bytes(packet).split(b"\0\0\1")[1]
    decoder = av.CodecContext.create("hevc", "r")
    decoder.extradata, decoder.options = vps + unit, {"err_detect": "explode"}
    decoder.open()
    assert (decoder.width, decoder.height) == (64, 64)
    sei = with_sei(b"\0\0\1\x02\x01", "hevc", 1, [(12, 4), (0, 3)])
    assert HevcHeaders(unit).timing(sei).structure is PicStruct.BOTTOM_FIRST


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2video"])
@given(st.lists(st.tuples(st.sampled_from(b"\x67\x06\x42\x4e\xb5\xb8\0"), st.binary(max_size=60)), max_size=4))
def test_damaged_headers_raise_nothing(codec, units):
    data = b"".join(b"\0\0\1" + bytes([kind, 1]) + payload for kind, payload in units)
    context = av.CodecContext.create(codec, "r")
    context.extradata = b"\1" + data[4:] if len(units) == 1 else None
    reader, packet = TimingReader(context), av.Packet(data + b"\0")
    reader.read(packet)
    frame = av.VideoFrame(16, 16, "yuv420p")
    frame.duration = packet.duration or 0
    assert reader.take(frame).structure in PicStruct
