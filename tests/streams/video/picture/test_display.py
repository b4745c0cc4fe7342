"""Pictures are shown as their container says."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from support.broadcast import as_frame, source_frames
from support.shared import shared
from support.video import footage, luma
from vqstream.operators.calibration.orientation import ORIENTATIONS


def written(path, degrees=0, hflip=False, pixel_aspect=1):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=25, options={"qp": "0"}, width=320, height=180)
        stream.codec_context.sample_aspect_ratio = Fraction(pixel_aspect)
        stream.set_display_rotation(degrees, hflip=hflip)
        container.mux(stream.encode(as_frame(footage(count=1)[0])) + stream.encode())
    return path


@pytest.mark.parametrize("hflip", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_every_display_matrix_is_followed(tmp_path, turns, hflip):
    (first,) = source_frames(written(tmp_path / "phone.mp4", 90 * turns, hflip, Fraction(3, 4)))
    assert np.array_equal(first.picture.luma, np.rot90(luma(footage(count=1)[0]), turns)[:, :: -1 if hflip else 1])
    assert first.native.format.aspect == pytest.approx(3 / 4 if turns % 2 else 4 / 3)
    assert len(first.notes) == bool(turns or hflip)


def test_a_clean_aperture_is_cropped_before_the_picture_is_turned(tmp_path):
    """ISO/IEC 14496-12's `clap` box: 300x170, with its centre 4 right of the picture's and 3 above."""
    box = struct.pack(">I4s8i", 40, b"clap", 300, 1, 170, 1, 4, 1, -3, 1)
    data = bytearray((path := written(tmp_path / "clap.mp4", 90)).read_bytes())
    at = data.rindex(b"avcC") - 4
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        size_at = data.rindex(name) - 4
        struct.pack_into(">I", data, size_at, struct.unpack_from(">I", data, size_at)[0] + len(box))
    path.write_bytes(data[:at] + box + data[at:])
    with av.open(str(path)) as source, av.open(str(tmp_path / "crop.mkv"), "w") as matroska:
        stream, packet = matroska.add_stream_from_template(source.streams.video[0]), next(source.demux())
        packet.stream = stream
        matroska.mux(packet)
    for file in (path, tmp_path / "crop.mkv"):
        (first,) = source_frames(file)
        assert np.array_equal(first.picture.luma, np.rot90(luma(footage(count=1)[0])[2:172, 14:314]))
        assert "cropped from 320x180 to 300x170" in first.notes[0]


def test_a_camera_s_clean_aperture_is_followed():
    first = source_frames(shared("clips/formats/dv_ntsc_411.mov"))[0]
    assert (first.picture.luma.shape, first.native.format.aspect) == ((480, 704), pytest.approx(4 / 3))


def test_orientations_compose_as_pictures_do():
    picture = np.arange(6).reshape(2, 3)
    for one in ORIENTATIONS:
        for other in ORIENTATIONS:
            assert np.array_equal(one.to(other).apply(one.apply(picture)), other.apply(picture))
