"""The live page at `/`, and at `/board` the part of it that the page fetches again and again."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from email.message import Message
from http import HTTPStatus

from vqstream.schemas.results import ScoreRow
from vqstream.streams.http import Response, http_server
from vqstream.streams.live.board import TREND_WINDOWS
from vqstream.streams.live.monitor import Snapshot

from .access import TOKEN_VARIABLE, Access
from .rendering import asset, render, render_page

log = logging.getLogger(__name__)

_REFUSALS = {
    HTTPStatus.UNAUTHORIZED: "Give the token as the password, with any user name.",
    HTTPStatus.FORBIDDEN: f"Open this page as localhost. Under any other name it needs {TOKEN_VARIABLE}.",
}
_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(access: Access, snapshot: Callable[[], Snapshot]) -> Iterator[str]:
    """Yields the page's URL."""

    def respond(path: str, headers: Message) -> Response:
        if status := access.refusal(headers.get("Host", ""), headers.get("Authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="vqstream"'} if status is HTTPStatus.UNAUTHORIZED else {}
            return Response(status, _REFUSALS[status].encode(), _HEADERS | challenge)
        if path not in ("/", "/board"):
            return Response(HTTPStatus.NOT_FOUND, b"There is no such page.", _HEADERS)
        values = snapshot()._asdict() | {"trend": _trend}
        page = render_page("live.html", [asset("live.js")], **values) if path == "/" else render("board.html", **values)
        return Response(HTTPStatus.OK, page.encode(), _HEADERS)

    with http_server(access.host, access.port, respond) as url:
        log.info("the live page is at %s/", url)
        yield f"{url}/"


def _trend(rows: Sequence[ScoreRow]) -> str:
    """The points of a line in a box of 100 by 24, with the newest at the right."""
    values = [(at, row.score.value) for at, row in enumerate(rows, 1 - len(rows)) if row.score.value is not None]
    if not values:
        return ""
    low, high = min(value for _, value in values), max(value for _, value in values)
    height = max(high - low, 0.2 * abs(high)) or 1  # so that a steady score looks steady
    across = 100 / min(TREND_WINDOWS - 1, max(len(rows) - 1, 10))
    return " ".join(
        f"{100 + at * across:.1f},{12 - 20 * (value - (low + high) / 2) / height:.1f}" for at, value in values
    )
