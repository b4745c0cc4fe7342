"""`[kafka.tls]`, `[kafka.sasl]` and `[kafka.registry]`.

A configuration says where a secret is and never holds one, so it is safe to commit, print or log.
"""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from vqstream.schemas.errors import InputError
from vqstream.schemas.section import Section

_MAX_SECRET_BYTES = 16_000


class Located(Section):
    """A table that may name files."""

    def relative_to(self, folder: Path) -> Self:
        """With each relative path, at every depth, taken from `folder`."""
        tables = {key: value.relative_to(folder) for key, value in self if isinstance(value, Located)}
        paths = {key: folder.absolute() / value.expanduser() for key, value in self if isinstance(value, Path)}
        return self.model_copy(update=tables | paths)


class Secret(Located):
    env: str | None = Field(default=None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    file: Path | None = None

    def reveal(self) -> str:
        source = f"the environment variable {self.env}" if self.env else str(self.file)
        secret = self._read(self.file) if self.file else os.environ.get(self.env or "")
        if not secret:
            raise InputError(f"{source} should hold a password, but is {'not set' if secret is None else 'empty'}")
        if len(secret) > _MAX_SECRET_BYTES or any(c in "\0\r\n" or "\ud800" <= c <= "\udfff" for c in secret):
            raise InputError(f"{source} should hold a password, on one line of UTF-8")
        return secret

    @staticmethod
    def _read(file: Path) -> str:
        """Without the byte-order mark and the line end that editors add."""
        try:
            with file.open(encoding="utf-8-sig", errors="surrogateescape") as stream:
                return stream.read(_MAX_SECRET_BYTES + 1).rstrip("\n")
        except OSError as error:
            raise InputError(f"cannot read a password from {file}: {error.strerror}") from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_the_secret_itself(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or sum(table.get(key) is not None for key in cls.model_fields) != 1:
            raise InputError('say where the secret is, as { env = "NAME" } or { file = "PATH" }')
        return table


class TlsSettings(Located):
    """The files are PEM. The server's certificate and host name are always checked."""

    ca: Path | None = None
    """None trusts the system's authorities."""
    certificate: Path | None = None
    key: Path | None = None
    key_password: Secret | None = None

    def context(self) -> ssl.SSLContext:
        """Raises InputError, naming the file that cannot be used."""
        for file in filter(None, (self.ca, self.certificate, self.key)):
            try:
                file.open("rb").close()
            except OSError as error:
                raise InputError(f"{file}: {error.strerror}") from None
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except ssl.SSLError:
            raise InputError(f"{self.ca} holds no PEM certificate") from None
        if self.certificate:
            try:
                # With no password at all, OpenSSL would ask the terminal for one.
                context.load_cert_chain(
                    self.certificate, self.key, self.key_password.reveal() if self.key_password else ""
                )
            except ssl.SSLError as error:
                mismatch = error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
                cause = "they are not a pair" if mismatch else "one is not PEM, or key_password is wrong or missing"
                raise InputError(f"cannot use {self.certificate} with the key {self.key}: {cause}") from None
        return context

    def client_options(self) -> dict[str, str]:
        """In the words of librdkafka, which the registry's client shares."""
        self.context()
        options = {
            "ssl.ca.location": self.ca,
            "ssl.certificate.location": self.certificate,
            "ssl.key.location": self.key,
            "ssl.key.password": self.key_password and self.key_password.reveal(),
        }
        return {name: str(value) for name, value in options.items() if value}

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if bool(self.certificate) != bool(self.key) or (self.key_password and not self.key):
            raise InputError("mutual TLS needs both certificate and key")
        return self


class SaslSettings(Located):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
    username: str = Field(min_length=1)
    password: Secret

    def client_options(self) -> dict[str, str]:
        password = self.password.reveal()
        return {"sasl.mechanism": self.mechanism, "sasl.username": self.username, "sasl.password": password}


class RegistrySettings(Located):
    url: str
    username: str | None = Field(default=None, pattern=r"^[^:]+$")
    password: Secret | None = None
    tls: TlsSettings = TlsSettings()

    def client_options(self) -> dict[str, str]:
        login = {"basic.auth.user.info": f"{self.username}:{self.password.reveal()}"} if self.password else {}
        return {"url": self.url} | login | self.tls.client_options()

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise InputError("a URL appears in logs: give the login as username and password")
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or "," in url:
            raise InputError("write one URL, such as https://registry:8081")
        return url

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if bool(self.username) != bool(self.password):
            raise InputError("a login needs both username and password")
        return self
