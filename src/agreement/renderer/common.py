"""What the renderer's modules share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]


class Refusal(Exception):
    """The document cannot be made as it should be."""


def boxes(box: Any) -> Iterator[tuple[Any, Any]]:
    """Every box below this one, with its parent."""
    for child in getattr(box, "children", ()):
        yield box, child
        yield from boxes(child)


def remove(parent: Any, child: Any) -> None:
    parent.children = [other for other in parent.children if other is not child]
