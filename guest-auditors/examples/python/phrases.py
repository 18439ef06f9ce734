"""The auditor's logic. It needs no bindings, so plain Python can test it."""

from collections.abc import Iterator

# This many phrases give a score of 1.
CERTAIN = 3


def find(text: str, phrases: list[str]) -> Iterator[tuple[int, int]]:
    """Where each phrase occurs. Spans count UTF-8 bytes, so the search is over bytes, not `str`."""
    haystack = text.encode().lower()
    for phrase in phrases:
        needle = phrase.encode().lower()
        end = 0
        while needle and (start := haystack.find(needle, end)) >= 0:
            end = start + len(needle)
            yield start, end


def score(count: int) -> float:
    return min(count / CERTAIN, 1.0)
