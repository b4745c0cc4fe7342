"""RTP packets that arrive out of order, twice, or never."""

import struct

from hypothesis import given
from hypothesis import strategies as st

from vqstream.streams.video.input.rtp import ReorderBuffer


@given(st.integers(0, 65535), st.lists(st.tuples(st.integers(0, 20), st.integers(0, 2)), min_size=1, max_size=150))
def test_rtp_packets_come_out_in_order_once_each(first, fates):
    """Each packet after the first is held up by some places, and comes 0, 1 or 2 times."""
    sent = sorted((n + delay, n) for n, (delay, copies) in enumerate(fates, 1) for _ in range(copies))
    reordering, data = ReorderBuffer(), b""
    for n in [0, *(n for _, n in sent)]:
        # With one contributor, an extension of one word, and two bytes of padding.
        header = struct.pack(">BBHIII", 0xB1, 33, (first + n) % 65536, 0, 7, 9) + struct.pack(">HHI", 0, 1, 5)
        data += reordering.add(header + bytes([n]) + b"\0\2")
    assert list(data + reordering.flush()) == sorted({0, *(n for _, n in sent)})
