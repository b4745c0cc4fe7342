"""Secrets and certificates that cannot be used are refused before any connection, and never repeated."""

from pathlib import Path

import pytest

from support.secure_kafka import KEY_PASSWORD, write_certificates
from vqstream.schemas import InputError
from vqstream.streams.kafka.credentials import Secret
from vqstream.streams.kafka.settings import KafkaSettings

SECRET = "hunter-2"
LOGIN = {"mechanism": "PLAIN", "username": "vq"}
LOCKED = {"certificate": "client.pem", "key": "client.locked.key"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_certificates(folder := tmp_path_factory.mktemp("certificates"))
    (folder / "wrong").write_text(SECRET)
    (folder / "right").write_text(KEY_PASSWORD)
    (folder / "empty").write_text("\n")
    (folder / "two-lines").write_text(f"user\n{SECRET}\n")
    (folder / "utf-16").write_text(SECRET, encoding="utf-16")
    return folder


def options(folder, **tables):
    return KafkaSettings.read({"bootstrap": "127.0.0.1:9092"} | tables).relative_to(folder).client_options()


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"sasl": LOGIN | {"password": SECRET}}, r"sasl.password: say where the secret is, as \{ env"),
        ({"sasl": LOGIN | {"password": {"env": SECRET}}}, "sasl.password.env"),
        ({"sasl": LOGIN | {"password": {"env": "A", "file": "b"}}}, "say where the secret is"),
        ({"sasl": LOGIN | {"password": {"env": "VQSTREAM_TEST_UNSET"}}}, "VQSTREAM_TEST_UNSET .* is not set"),
        ({"sasl": LOGIN | {"password": {"file": "absent"}}}, "absent: No such file"),
        ({"sasl": LOGIN | {"password": {"file": "empty"}}}, "is empty"),
        ({"sasl": LOGIN | {"password": {"file": "two-lines"}}}, "on one line"),
        ({"sasl": LOGIN | {"password": {"file": "utf-16"}}}, "of UTF-8"),
        ({"tls": {"ca": "absent.pem"}}, "absent.pem: No such file"),
        ({"tls": {"ca": "wrong"}}, "holds no PEM certificate"),
        ({"tls": {"certificate": "client.pem"}}, "needs both certificate and key"),
        ({"tls": {"certificate": "client.pem", "key": "stranger.key"}}, "not a pair"),
        ({"tls": LOCKED}, "key_password is wrong or missing"),
        ({"tls": LOCKED | {"key_password": {"file": "wrong"}}}, "key_password is wrong or missing"),
        ({"registry": {"url": f"https://vq:{SECRET}@registry"}}, "give the login as username and password"),
        ({"registry": {"url": "registry:8081"}}, "write one URL"),
        ({"registry": {"url": "http://registry", "username": "vq"}}, "needs both username and password"),
    ],
)
def test_refusals(folder, tables, cause):
    with pytest.raises(InputError, match=cause) as caught:
        options(folder, **tables)
    assert SECRET not in str(caught.value)


def test_a_locked_key_opens_with_its_password(folder):
    assert options(folder, tls=LOCKED | {"key_password": {"file": "right"}})["ssl.key.password"] == KEY_PASSWORD


def test_an_empty_tls_table_turns_tls_on():
    assert options(Path(), tls={})["security.protocol"] == "SSL"


@pytest.mark.parametrize("stored", [" pass wörd ", " pass wörd \n", "\ufeff pass wörd \r\n"])
def test_a_password_file_loses_only_what_editors_add(tmp_path, stored):
    (tmp_path / "password").write_bytes(stored.encode())
    assert Secret(file=tmp_path / "password").reveal() == " pass wörd "
