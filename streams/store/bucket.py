"""`Folder` on S3-compatible storage. Failures are OSErrors.

The endpoint, region and credentials are boto3's own: AWS_ENDPOINT_URL, AWS_PROFILE and the rest.
"""

import base64
import hashlib
import re
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from posixpath import basename, dirname
from typing import Any

from vqstream.schemas.errors import InputError

MAX_DELETES = 1000
"""The most keys that one DeleteObjects request takes."""

_CONFLICT_TRIES = 5


def is_url(path: str) -> bool:
    """`s3:/` counts, since that is what `pathlib` makes of a URL, and no one means a folder called `s3:`."""
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]*://|s3:/", path))


def split_url(url: str) -> tuple[str, str]:
    """The bucket, and the prefix of every key."""
    match = re.fullmatch(r"s3://([\w.-]{3,255})(/.*)?", url, re.ASCII | re.IGNORECASE)
    parts = [part for part in ((match and match[2]) or "").split("/") if part]
    if not match or {".", ".."} & set(parts):
        # A URL may hold a password before its '@'.
        shown = re.sub(r"//.*@", "//", url)
        raise InputError(f"{shown!r} is neither a folder nor s3://BUCKET/PREFIX")
    return match[1], "".join(f"{part}/" for part in parts)


@cache
def _client() -> Any:
    try:
        import boto3
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError
    except ImportError:
        raise InputError("an s3:// path needs boto3: pip install 'vqstream[s3]'") from None
    # Shorter than boto3's minutes, so that a worker can say what is wrong. It tries again by itself.
    config = Config(connect_timeout=5, read_timeout=30, retries={"mode": "standard", "total_max_attempts": 3})
    try:
        client = boto3.Session().client("s3", config=config)
    except (BotoCoreError, ValueError) as error:
        raise InputError(f"the AWS settings cannot be used: {error}") from None
    client.meta.events.register("before-sign.s3.DeleteObjects", _add_content_md5)
    return client


def _add_content_md5(request: Any, **_: Any) -> None:
    """boto3 sends a CRC in its place since 1.36, but some stores still require it."""
    if "Content-MD5" not in request.headers:
        digest = hashlib.md5(request.body, usedforsecurity=False).digest()
        request.headers["Content-MD5"] = base64.b64encode(digest).decode()


class _RefusedError(OSError):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{message} ({code})")
        self.code = code


class Bucket:
    def __init__(self, url: str) -> None:
        self._bucket, self._prefix = split_url(url)

    def __str__(self) -> str:
        return self.address.rstrip("/")

    @property
    def address(self) -> str:
        return f"s3://{self._bucket}/{self._prefix}"

    def write(self, name: str, data: bytes) -> None:
        self._ask("put_object", Key=self._prefix + name, Body=data)

    def create(self, name: str, data: bytes) -> bool:
        for attempt in range(_CONFLICT_TRIES):
            try:
                self._ask("put_object", Key=self._prefix + name, Body=data, IfNoneMatch="*")
            except _RefusedError as error:
                if error.code == "PreconditionFailed":
                    # boto3 repeats a request whose answer was lost, so the writer that came first may be this one.
                    return self.read(name) == data
                if error.code != "ConditionalRequestConflict":
                    raise
                time.sleep(0.05 * attempt)
            else:
                return True
        raise OSError(f"other writers kept {name} busy")

    def move(self, name: str, new_name: str) -> None:
        if self._copy(name, new_name):
            self.delete(name)

    def replace(self, name: str, new_name: str, old: Collection[str]) -> None:
        """S3 changes one key at a time. The copy and the deletion follow each other with no request between."""
        assert len(old) <= MAX_DELETES
        if self._copy(name, new_name) or any(self.sizes(new_name)):
            self._delete_many(dirname(new_name), old)
        self.delete(name)

    def read(self, name: str) -> bytes | None:
        answer = self._ask("get_object", Key=self._prefix + name)
        return answer["Body"] if answer else None

    def sizes(self, prefix: str) -> Iterator[tuple[str, int]]:
        prefix = self._prefix + prefix
        page: dict[str, str] = {}
        while True:
            answer = self._ask("list_objects_v2", Prefix=prefix, Delimiter="/", **page)
            for folder in answer.get("CommonPrefixes", ()):
                yield folder["Prefix"].removeprefix(prefix).removesuffix("/"), 0
            for file in answer.get("Contents", ()):
                if not file["Key"].endswith("/"):  # how web consoles mark an empty folder
                    yield file["Key"].removeprefix(prefix), file["Size"]
            if not answer.get("IsTruncated"):
                return
            page = {"ContinuationToken": answer["NextContinuationToken"]}

    def delete(self, name: str) -> None:
        self._ask("delete_object", Key=self._prefix + name)

    def _delete_many(self, folder: str, names: Collection[str]) -> None:
        """A store may refuse the one request, or some of its keys. What a listing still shows is deleted key by key."""
        with suppress(OSError):
            keys = [{"Key": self._prefix + name} for name in names]
            self._ask("delete_objects", Delete={"Objects": keys, "Quiet": True})
        left = {file for file, _ in self.sizes(f"{folder}/" if folder else "")}
        for name in names:
            if basename(name) in left:
                try:
                    self.delete(name)
                except OSError as error:
                    raise OSError(f"{name} is merged, but cannot be deleted: {error}") from None

    def _copy(self, name: str, new_name: str) -> bool:
        source = {"Bucket": self._bucket, "Key": self._prefix + name}
        return bool(self._ask("copy_object", Key=self._prefix + new_name, CopySource=source))

    def _ask(self, operation: str, **arguments: Any) -> dict[str, Any]:
        """The answer, with its body read. It is empty where there is no such key."""
        request = getattr(_client(), operation)
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            answer: dict[str, Any] = request(Bucket=self._bucket, **arguments)
            return answer | {"Body": answer["Body"].read()} if "Body" in answer else answer
        except ClientError as error:
            fault = error.response.get("Error", {})
            if fault.get("Code") == "NoSuchKey" and operation != "put_object":
                return {}
            raise _RefusedError(fault.get("Code", ""), fault.get("Message", "")) from None
        except BotoCoreError as error:
            raise OSError(str(error)) from None
