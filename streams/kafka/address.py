"""`HOST:PORT`, with an IPv6 host in brackets."""

import re

from vqstream.schemas.errors import InputError


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:([\w.-]+)|\[([0-9A-Fa-f:.]+)\]):(\d{1,5})", address, re.ASCII)
    if not match or int(match[3]) > 65535:
        raise InputError("write HOST:PORT")
    return match[1] or match[2], int(match[3])
