"""A tap receives only the group that it joined, on the interface where it joined. Every socket is tied to loopback."""

import socket
import sys
from contextlib import ExitStack

import pytest

from support.cli import TIMEOUT_S
from vqstream.streams.video.input import network

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="IP_MULTICAST_ALL is Linux's")

LOOPBACK, GROUP, OTHER_GROUP = "127.0.0.1", "239.255.42.1", "239.255.42.2"


class OnLoopback(socket.socket):
    def __init__(self, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
        super().__init__(family, kind)
        self.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


@pytest.fixture
def listen(monkeypatch):
    monkeypatch.setattr(socket, "socket", OnLoopback)
    with ExitStack() as stack:

        def listener(host, port=0):
            opened = stack.enter_context(network._open_socket(network.Address(host, port, LOOPBACK)))
            opened.settimeout(TIMEOUT_S)
            return opened, opened.getsockname()[1]

        yield listener


def send(data, host, port):
    with OnLoopback() as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(LOOPBACK))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        sender.sendto(data, (host, port))


def test_taps_on_one_port_each_receive_their_own_group(listen):
    first, port = listen(GROUP)
    (second, _), (third, _) = listen(OTHER_GROUP, port), listen(GROUP, port)
    for data, group in ((b"one", GROUP), (b"other", OTHER_GROUP), (b"two", GROUP)):
        send(data, group, port)
    assert [each.recv(9) for each in (first, first, third, third, second)] == [b"one", b"two"] * 2 + [b"other"]


def test_a_tap_on_every_address_receives_no_group(listen):
    (tap, port), (member, its_port) = listen("0.0.0.0"), listen(GROUP)
    send(b"multicast", GROUP, port)
    send(b"joined", GROUP, its_port)
    assert member.recv(9) == b"joined"
    send(b"unicast", LOOPBACK, port)
    assert tap.recv(9) == b"unicast"


def test_a_tap_does_not_receive_its_group_on_an_interface_where_only_another_joined(listen):
    """Loopback stands for the other tap's interface while this tap is no member there."""
    tap, port = listen(GROUP)
    other, _ = listen(GROUP, port)
    membership = socket.inet_aton(GROUP) + socket.inet_aton(LOOPBACK)
    tap.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, membership)
    send(b"other's", GROUP, port)
    assert other.recv(9) == b"other's"
    tap.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    send(b"its own", GROUP, port)
    assert tap.recv(9) == b"its own"
