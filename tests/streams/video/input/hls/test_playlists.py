"""HLS on disk and from a server, on demand and live."""

import re
import threading
from datetime import UTC, datetime

import av
import numpy as np
import pytest
from cryptography.hazmat.primitives import ciphers

from support.broadcast import source_frames
from support.cli import call_json
from support.hls import SEGMENT, packaged, playlist
from support.tables import read_table
from support.transport import lumas, muxed
from support.video import LOSSLESS, footage, luma, read_clip, write_clip
from vqstream.schemas.errors import InputError
from vqstream.streams import compare
from vqstream.streams.video.input.feeds import now_us
from vqstream.streams.video.input.hls import feed
from vqstream.streams.video.input.options import InputOptions
from vqstream.streams.video.source import Source

FRAMES = footage(count=60, size=(96, 64))
DATE = datetime(2026, 3, 1, 18, tzinfo=UTC)
DATE_US = 1_000_000 * int(DATE.timestamp())
FMP4 = {"hls_segment_type": "fmp4"}


class Package:
    def __init__(self, folder, frames=FRAMES, name="index", **options):
        self.path = packaged(folder, frames, name, **options)
        self.lumas = [luma(frame) for frame in read_clip(self.path)]
        self.uris = re.findall("^[^#\n].*", self.path.read_text(), re.MULTILINE)
        self.map = re.findall("#EXT-X-MAP.*", self.path.read_text())

    def window(self, first, end, ended=False):
        return playlist(*self.map, *self.uris[first:end], first=first, ended=ended)


@pytest.fixture(params=[{}, FMP4], ids=["ts", "fmp4"])
def kind(request):
    return request.param


@pytest.fixture
def package(folder, kind):
    return Package(folder, **kind)


@pytest.fixture(params=["disk", "http"])
def base(request, folder):
    return folder if request.param == "disk" else request.getfixturevalue("server").url


def read(name, **options):
    return list(filter(None, source_frames(name, **options)))


def shows(frames, expected):
    return np.array_equal([frame.picture.luma for frame in frames], expected)


def noted(frames, words=""):
    """The number of the first frame with such a note."""
    return next((frame.number for frame in frames if any(words in note for note in frame.notes)), None)


def numbers(frames):
    return [frame.number for frame in frames]


def test_segments_are_one_video(package, base):
    frames = read(f"{base}/index.m3u8")
    assert shows(frames, package.lumas) and numbers(frames) == list(range(60)) and noted(frames) is None


@pytest.mark.parametrize("ranges", [True, False])
def test_byte_ranges_of_one_file(folder, kind, server, ranges):
    package, server.ranges = Package(folder, hls_flags="single_file", **kind), ranges
    package.path.write_text(re.sub(r"(?<=\d)@[1-9]\d{4,}\n", "\n", package.path.read_text()))  # some follow on
    assert shows(read(package.path), package.lumas) and shows(read(f"{server.url}/index.m3u8"), package.lumas)


@pytest.mark.parametrize("iv", ["", f",IV=0x{'5a' * 16}"])
def test_aes_128(folder, server, iv):
    package, key = Package(folder), bytes(range(16))
    for number, file in enumerate((folder / uri for uri in package.uris), 7):
        mode = ciphers.modes.CBC(b"\x5a" * 16 if iv else number.to_bytes(16))
        padding = 16 - len(data := file.read_bytes()) % 16
        file.write_bytes(
            ciphers.Cipher(ciphers.algorithms.AES(key), mode).encryptor().update(data + bytes([padding] * padding))
        )
    (folder / "a.key").write_bytes(key)
    package.path.write_text(playlist(f'#EXT-X-KEY:METHOD=AES-128,URI="a.key"{iv}', *package.uris, first=7))
    assert shows(read(package.path), package.lumas)
    assert shows(read(f"{server.url}/index.m3u8"), package.lumas) and server.requests.count("a.key") == 1
    with av.open(str(package.path), options={"allowed_extensions": "ALL"}) as container:  # FFmpeg agrees
        assert sum(1 for _ in container.decode(video=0)) == 60
    (folder / "a.key").write_bytes(bytes(16))
    with pytest.raises(InputError, match=r"none of its segments.*key a\.key does not decrypt"):
        read(package.path)


@pytest.mark.parametrize("lost", [[0], [2], [2, 3], [5]], ids=str)
def test_a_missing_segment_is_reported_and_passed(package, base, lost):
    for number in lost:
        package.path.with_name(package.uris[number]).unlink()
    frames, kept = read(f"{base}/index.m3u8"), [n for n in range(60) if n // SEGMENT not in lost]
    assert shows(frames, [package.lumas[n] for n in kept]) and numbers(frames) == [n - kept[0] for n in kept]
    after = {0: 0, 2: SEGMENT * (lost[-1] + 1), 5: 49}[lost[0]]
    assert noted(frames, f"segment {package.uris[lost[0]]}, of 0.4 s, is missing") == after
    assert noted(frames, "damaged") is None


def test_a_long_gap_keeps_its_length(folder):
    parts = muxed(FRAMES[:20]), muxed(FRAMES[20:40], 320)
    for name, part in zip("ac", parts, strict=True):
        (folder / f"{name}.ts").write_bytes(part)
    (folder / "a.m3u8").write_text(playlist("a.ts", "#EXT-X-GAP", "#EXTINF:12,\nb.ts", "c.ts"))
    assert numbers(read(folder / "a.m3u8")) == [*range(20), *range(320, 340)]


def test_a_segment_that_is_cut_short_or_is_no_video_spoils_no_other(package):
    cut, page = (package.path.with_name(package.uris[number]) for number in (1, 3))
    cut.write_bytes(cut.read_bytes()[:-777])
    page.write_text("<html>Sorry</html>")
    frames = read(package.path)
    assert shows(frames[-30:], package.lumas[20:30] + package.lumas[40:]) and frames[-1].number == 59
    assert noted(frames, "neither MPEG-TS nor fragmented MP4") == 40 and noted(frames, "damage") <= 20


def test_a_server_s_passing_fault_is_tried_again(folder, server):
    package = Package(folder)
    data = (folder / "index2.ts").read_bytes()
    server.answers["index2.ts"] = [503, (200, {"Content-Length": len(data)}, data[:1000]), data]
    assert shows(frames := read(f"{server.url}/index.m3u8"), package.lumas) and noted(frames) is None


def test_discontinuities_change_the_timestamps_the_size_and_the_coding(folder, package):
    advert = Package(folder, footage(count=20, size=(64, 48)), "advert", **FMP4)
    (folder / "old.ts").write_bytes(old := muxed(FRAMES[:10], 200, coding="mpeg2video"))
    breaks, own_map = "#EXT-X-DISCONTINUITY", package.map
    middle = [*advert.map, *advert.uris] if own_map else ["old.ts", breaks, "old.ts"]
    package.path.write_text(playlist(*own_map, *package.uris[:3], breaks, *middle, breaks, *own_map, *package.uris[3:]))
    frames = read(package.path)
    assert numbers(frames) == list(range(80)) and shows(frames[:30] + frames[50:], package.lumas)
    assert noted(frames, "scaled from 64x48") == 30 if own_map else shows(frames[30:50], lumas(old, old))
    assert noted(frames, "discontinuity") == 30 and noted(frames, "damaged") is None


def test_program_date_time_gives_the_time(package):
    date = "#EXT-X-PROGRAM-DATE-TIME:2026-03-01T{}".format
    first, second, *rest = package.uris
    lines = first, date("19:00:00.400+01:00"), second, rest[0], "#EXT-X-DISCONTINUITY", date("18:05:00Z"), *rest[1:]
    package.path.write_text(playlist(*package.map, *lines))
    expected = [DATE_US + 40_000 * n for n in (*range(30), *range(7500, 7530))]
    assert [frame.picture.time_us for frame in read(package.path)] == expected
    assert [frame.picture.time_us for frame in read(package.path, start_us=0)] == [40_000 * n for n in range(60)]


def test_compare_finds_the_missing_segment_at_the_playlist_s_time(folder, server, tmp_path):
    package = Package(folder)
    server.answers = {"index.m3u8": [playlist(f"#EXT-X-PROGRAM-DATE-TIME:{DATE.isoformat()}", *package.uris)]}
    server.answers["index3.ts"] = [404]
    reference = write_clip(tmp_path / "a.mp4", read_clip(package.path), **LOSSLESS)
    summary = compare(reference, f"{server.url}/index.m3u8?token=secret", out=tmp_path / "out")
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"]) == (50, 0)
    assert [(event.kind, event.frames) for event in summary.events] == [("missing", 10)]
    assert "processed: segment index3.ts, of 0.4 s, is missing: HTTP status 404" in summary.notes
    assert read_table(tmp_path / "out", "frames")[0]["time"].replace(tzinfo=UTC) == DATE


def test_a_rendition_is_chosen_or_a_note_says_which(folder, base):
    lines = ["#EXTM3U", '#EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS="mp4a.40.2"', "sound.m3u8"]
    for width, height in ((64, 48), (96, 64), (48, 32)):
        packaged(folder / str(width), footage(count=20, size=(width, height)))
        lines += [f"#EXT-X-STREAM-INF:BANDWIDTH={width}000,RESOLUTION={width}x{height}", f"{width}/index.m3u8"]
    (folder / "master.m3u8").write_text("\r\n".join(lines))
    found = call_json("probe", master := f"{base}/master.m3u8")
    assert found["notes"] == ["of its 3 renditions, 96x64 at 96000 bit/s is read: `rendition` chooses another"]
    assert found["renditions"][0] == {"bandwidth": 64000, "resolution": "64x48", "uri": "64/index.m3u8"}
    for name in ("64x48", "48p", "64000", "64/index.m3u8"):
        assert read(master, options=InputOptions(rendition=name))[0].raster.width == 64
    assert compare(master, folder / "48/index.m3u8", settings={"rendition": 48000}).scores["j240"].parts["mse"] == 0
    with pytest.raises(InputError, match="no rendition 720p: choose from 64x48 at 64000 bit/s"):
        call_json("probe", master, "--rendition", "720p")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (404, "HTTP status 404"),
        ("<html>", "not an HLS playlist"),
        (playlist(), "lists no segment"),
        (playlist("absent.ts"), "none of its segments can be read: segment absent.ts"),
        (playlist("#EXTINF:nan,\na.ts"), "a tag of the playlist cannot be read"),
        (playlist("#EXT-X-BYTERANGE:-5", "a.ts"), "a tag of the playlist cannot be read"),
        (playlist("#EXT-X-MAP:BYTERANGE=1", "a.ts"), "a tag of the playlist cannot be read"),
        (playlist('#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://x"', "a.ts"), "encrypted with SAMPLE-AES"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8", "master playlist too"),
        ((200, {"Content-Length": 10**10}, b"#EXTM3U"), "larger than the limit"),
    ],
)
def test_a_refusal_gives_the_cause_and_not_the_token(server, text, words):
    server.answers["a.m3u8"] = [text]
    with pytest.raises(InputError, match=f"^{server.url}/a.m3u8: .*{words}"):
        Source(f"{server.url}/a.m3u8?token=secret")


def live(server, *answers, **options):
    server.answers["live.m3u8"] = list(answers)
    return read(f"{server.url}/live.m3u8", **options)


def test_a_live_playlist_is_followed_through_stale_copies_and_a_stall(package, server):
    window, started_us = package.window, now_us()
    stall = [window(1, 4), 503, "", *[window(1, 4)] * 9]
    frames = live(server, window(0, 2), window(0, 3), window(0, 2), window(0, 1), *stall, window(3, 6, ended=True))
    assert shows(frames, package.lumas) and numbers(frames) == list(range(60))
    assert noted(frames) == noted(frames, "the playlist stalled") == 40
    assert started_us <= frames[20].picture.time_us + 1000 <= now_us() + 1000
    assert all(server.requests.count(uri) == 1 for uri in package.uris)


def test_a_tap_starts_three_target_durations_from_the_end(package, server):
    listed = package.window(0, 5).replace("0.4", "1")
    assert shows(live(server, listed, package.window(0, 6, ended=True)), package.lumas[20:])


def test_segments_that_leave_the_window_unread_are_missing(package, server):
    frames = live(server, package.window(0, 2), package.window(4, 6, ended=True))
    assert numbers(frames) == [*range(20), *range(40, 60)] and not any(frame.dropped for frame in frames)
    assert noted(frames, "2 segments left the playlist") == 40


def test_a_packager_that_starts_again_is_followed(package, server):
    again = package.window(0, 2)
    frames = live(server, package.window(4, 6), again, again, package.window(0, 3, ended=True))
    assert shows(frames, package.lumas[40:] + package.lumas[:30]) and numbers(frames) == list(range(50))
    assert noted(frames, "started again") == 20


def test_segments_that_the_tap_had_no_time_for_are_its_own_drop(folder, server, monkeypatch):
    package, take = Package(folder), feed.PlaylistFeed._waiting

    def late_for_one(self):
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._finished or self._thread.ident is None)
            late = self._queue and self._queue[0][0].data == (folder / "index3.ts").read_bytes()
            monkeypatch.setattr(feed, "MAX_WAIT_S", -1 if late else 1000)
            return take(self)

    monkeypatch.setattr(feed.PlaylistFeed, "_waiting", late_for_one)
    frames = live(server, package.window(0, 2), package.window(0, 6, ended=True))
    assert {frame.number: frame.dropped for frame in frames if frame.dropped} == {40: 10}


def test_compare_reads_a_live_playlist_from_its_first_segment_until_it_stalls(package):
    package.path.write_text(package.window(0, 6).replace("0.4", "1"))
    frames = read(package.path, as_file=True)
    assert shows(frames, package.lumas) and noted(frames, "stalled") == 59


def test_a_tap_stops_while_the_server_keeps_it_waiting(folder, server):
    package, stop, release = Package(folder), threading.Event(), threading.Event()
    server.answers["live.m3u8"] = [package.window(0, 3), lambda: (stop.set(), release.wait(), 503)[-1]]
    try:
        with Source(f"{server.url}/live.m3u8") as source:
            assert source.live and len(list(filter(None, source.frames(None, stop)))) < 30
    finally:
        release.set()
