"""A playlist reaches nothing outside its own folder or origin, unless the user allows it."""

import os
import shutil

import pytest

from support.broadcast import source_frames
from support.cli import call_json
from support.hls import packaged, playlist, redirect, serving
from support.video import footage
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.streams import compare
from vqstream.streams.video.input.options import InputOptions

FRAMES = footage(count=20, size=(96, 64))
REFERENCES = {
    "segment": playlist("{}/index0.ts"),
    "init": playlist('#EXT-X-MAP:URI="{}/index0.ts"', "index0.ts"),
    "key": playlist('#EXT-X-KEY:METHOD=AES-128,URI="{}/index0.ts"', "index0.ts"),
    "rendition": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{}/index.m3u8\n",
}


@pytest.fixture
def outside(folder):
    """A folder whose name starts as the playlist's does."""
    packaged(folder, FRAMES)
    return shutil.copytree(folder, folder.with_name("site-2"))


@pytest.fixture
def other(outside):
    with serving(outside) as other:
        yield other


def count(name, *allow):
    return len(list(filter(None, source_frames(name, options=InputOptions(allow=tuple(map(str, allow)))))))


@pytest.mark.parametrize("text", REFERENCES.values(), ids=REFERENCES)
def test_no_reference_leaves_the_folder(folder, outside, other, text):
    (folder / "link").symlink_to(outside)
    ways = ("../site-2", "%2e%2e/site-2", "a/../../site-2", "link", outside, outside.as_uri(), other.url)
    for way in (*ways, other.url.replace("http", "ftp"), "a%00"):
        (folder / "a.m3u8").write_text(text.format(way))
        with pytest.raises(InputError, match="outside its own folder"):
            count(folder / "a.m3u8")
    assert other.requests == []


@pytest.mark.parametrize("text", REFERENCES.values(), ids=REFERENCES)
def test_no_reference_or_redirect_leaves_the_origin(server, outside, other, text):
    host = other.url.removeprefix("http://")
    server.answers = {f"moved/{name}": [redirect(f"{other.url}/{name}")] for name in ("index0.ts", "index.m3u8")}
    for way in (other.url, f"//{host}", f"{server.url}@{host}", outside.as_uri(), "moved"):
        server.answers["a.m3u8"] = [text.format(way)]
        with pytest.raises(InputError, match="outside its own origin"):
            count(f"{server.url}/a.m3u8", outside)
    assert other.requests == []


def test_a_redirect_is_followed_within_the_origin_only(server, other):
    server.answers = {"old/a": [redirect("/index.m3u8")], "away": [redirect(f"{other.url}/index.m3u8")]}
    assert count(f"{server.url}/old/a") == 20
    with pytest.raises(InputError, match=f"add {other.url} to `allow`"):
        count(f"{server.url}/away")
    assert other.requests == []
    assert count(f"{server.url}/away", other.url) == 20


def test_a_later_segment_s_redirect_is_refused_too(server, other):
    server.answers["index1.ts"] = [redirect(f"{other.url}/index1.ts")]
    with pytest.raises(InputError, match="outside its own origin"):
        count(f"{server.url}/index.m3u8")
    assert other.requests == []


def test_a_live_playlist_that_turns_outside_loses_that_segment(server, other):
    later = playlist("index0.ts", f"{other.url}/index1.ts", "#EXT-X-DISCONTINUITY", "index1.ts")
    server.answers["a.m3u8"] = [playlist("index0.ts", ended=False), later]
    frames = list(filter(None, source_frames(f"{server.url}/a.m3u8")))
    assert len(frames) == 20 and "outside its own origin" in str(frames[10].notes) and other.requests == []


def test_what_the_user_allows_is_read(folder, outside, other):
    (folder / "a.m3u8").write_text(playlist("../site-2/index0.ts", f"{other.url}/index1.ts"))
    summary = compare(folder / "index.m3u8", folder / "a.m3u8", settings={"allow": [str(outside), other.url]})
    assert summary.frames["matched"] == 20
    assert call_json("probe", folder / "a.m3u8", "--allow", outside, "--allow", other.url)["width"] == 96
    with pytest.raises(InputError, match="neither an absolute folder nor an origin"):
        ChannelSettings.read({"nodes": ["a", "b"], "allow": [".."]})


def test_links_and_escapes_within_the_folder_are_ordinary(folder, outside):
    (folder / "index0.ts").rename(folder / "a b.ts")
    (folder / "link.ts").symlink_to("index1.ts")
    os.mkfifo(folder / "pipe.ts")
    (folder / "a.m3u8").write_text(playlist("a%20b.ts?v=1", "../site/link.ts", "pipe.ts"))
    (outside / "latest").symlink_to(folder / "a.m3u8")
    frames = source_frames(outside / "latest")
    assert len(frames) == 20 and "not a regular file" in str(frames[-1].notes)
