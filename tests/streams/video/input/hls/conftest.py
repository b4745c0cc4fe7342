import pytest

from support.hls import serving
from vqstream.streams.video.input.hls import client


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    """A playlist stalls at its fifth reload with nothing new."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name, value in {"MAX_RELOAD_S": 0.01, "STALL_TARGETS": 0.045, "RETRY_S": 0}.items():
        monkeypatch.setattr(client, name, value)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "site").mkdir()
    return tmp_path / "site"


@pytest.fixture
def server(folder):
    with serving(folder) as server:
        yield server
