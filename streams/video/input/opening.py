"""Opens the kind of feed that an input's name calls for."""

import os
import re
from urllib.parse import parse_qsl

from vqstream.schemas.errors import InputError

from .feeds import STDIN, Feed, FileFeed, open_local
from .hls.feed import PlaylistFeed
from .hls.loader import is_address
from .hls.playlist import is_playlist
from .images import ImageFeed, is_pattern
from .network import SCHEMES, Address, UdpFeed
from .options import InputOptions


def split_name(name: str) -> tuple[str, list[tuple[str, str]]]:
    """A path, and any options after it, as in `mux.ts?program=2`. A name that exists is only a name."""
    match = re.fullmatch(r"(.+)\?(\w+=[^?]*)", name, re.DOTALL)
    if not match or os.path.lexists(name) or "://" in name:
        return name, []
    return match[1], parse_qsl(match[2], keep_blank_values=True)


def open_feed(name: str, options: InputOptions, *, as_file: bool) -> tuple[Feed, InputOptions]:
    """The feed, and the options with those that its name holds."""
    if name.startswith(SCHEMES):
        if as_file:
            raise InputError("a network feed is live MPEG-TS: read it with `vqstream tap`")
        address = Address.parse(name)
        options = options.with_query(address.query)
        return UdpFeed(address), options
    if is_address(name):
        return PlaylistFeed(name, options, as_file=as_file), options
    if name.startswith("srt://"):
        raise InputError("SRT comes in through a pipe: srt-live-transmit ADDRESS file://con | vqstream tap - ...")
    if re.match(r"\w+://", name) and not os.path.lexists(name):
        raise InputError("only udp://, rtp:// and HLS are read directly: pipe other protocols in through ffmpeg")
    name, query = split_name(name)
    options = options.with_query(query)
    if is_pattern(name):
        return ImageFeed(name, options.rate), options
    if "rate" in dict(query):
        raise InputError("only an image sequence takes a rate")
    feed = open_local(name)
    if name != STDIN and isinstance(feed, FileFeed) and is_playlist(feed.peek(16)):
        feed.close()
        return PlaylistFeed(name, options, as_file=as_file), options
    return feed, options
