"""Replaces the template's logic with an auditor that misbehaves as its input says."""

import socket
import time
from collections.abc import Iterator

from componentize_py_types import Err


def find(text: str, phrases: list[str]) -> Iterator[tuple[int, int]]:
    command, _, path = text.partition(" ")
    if command == "file":
        try:
            open(path, "rb").close()
        except OSError as error:
            raise Err("the file is out of reach") from error
    elif command == "socket":
        socket.socket().close()
    elif command == "sleep":
        time.sleep(3600)
    for phrase in phrases:
        # The usual mistake: these offsets count characters.
        if (start := text.find(phrase)) >= 0:
            yield start, start + len(phrase)


def score(count: int) -> float:
    return min(count, 1) / 2
