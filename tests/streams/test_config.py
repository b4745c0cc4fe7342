import codecs

import pytest

from vqstream.schemas import InputError
from vqstream.streams import load_config

SMALLEST = """\
[kafka]
bootstrap = "localhost:9092"

[results]
path = "résultats"

[channels.news]
nodes = ["playout", "encoder", "transmitter"]
models = ["j240"]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "chain.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(tmp_path / "chain.toml")

    return load


def test_the_smallest_configuration(load, tmp_path):
    config = load(SMALLEST)
    assert config.results.path == str(tmp_path / "résultats")
    assert config.kafka.topics.features == "vq.features"
    assert config.channel("news").topology.links == [
        ("playout", "encoder"),
        ("encoder", "transmitter"),
        ("playout", "transmitter"),
    ]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_files_saved_on_windows_read_the_same(load, mark, encoding, newline):
    assert load(mark + SMALLEST.replace("\n", newline).encode(encoding)) == load(SMALLEST)


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 5 is neither UTF-8 nor UTF-16"):
        load(SMALLEST.encode("cp1252"))


def test_defaults_apply_unless_a_channel_says_otherwise(load):
    config = load(SMALLEST + 'j240.window_s = 4\n[defaults]\nmodels = ["none"]\nmax_delay_s = 9\nj240.block = "8x8"\n')
    news = config.channel("news")
    assert (news.models, news.max_delay_s) == (("j240",), 9)
    assert (news.options("j240").block, news.options("j240").window_s) == ("8x8", 4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bootstrap", "bootstarp", "kafka: unknown key 'bootstarp': did you mean 'bootstrap'?"),
        ("[results]", "[reslts]", "unknown key 'reslts': did you mean 'results'?"),
        ("models", "modles", "channels.news: unknown key 'modles': did you mean 'models'?"),
        ('models = ["j240"]', 'j240.blok = "8x8"', "channels.news.j240: unknown key 'blok': did you mean 'block'?"),
        ('"j240"', '"J.240"', "unknown model 'J.240': did you mean 'j240'?"),
        ("channels.news", 'channels."../news"', "'../news' cannot be a name"),
        ('"encoder"', '"en coder"', "'en coder' cannot be a name"),
        ('"encoder"', '"playout"', "'playout' is listed twice"),
        (', "encoder", "transmitter"', "", "channels.news.nodes: "),
        ('models = ["j240"]', "max_delay_s = -1", "channels.news.max_delay_s: Input should be greater than 0"),
        ('models = ["j240"]', 'align = "on"', "'auto', 'timecode', 'content' or 'off'"),
        (":9092", "", "kafka.bootstrap: "),
        ("[kafka]", "[kafka", "line 1"),
    ],
)
def test_a_fault_is_named_in_one_line(load, old, new, message):
    with pytest.raises(InputError) as refusal:
        load(SMALLEST.replace(old, new))
    assert message in str(refusal.value)
    assert "chain.toml: " in str(refusal.value) and "\n" not in str(refusal.value)
