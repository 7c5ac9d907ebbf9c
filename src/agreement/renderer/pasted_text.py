"""Text that WeasyPrint sets badly by itself: right-to-left values and very long words."""

from __future__ import annotations

import math
import unicodedata
from typing import Any

# Even the narrowest letters take a fifth of an em, and usual ones half an em.
CHARACTERS_PER_EM = 3


def set_directions(root: Any) -> None:
    """WeasyPrint ignores dir="auto". A value reads in the direction of its first letter."""
    page = "rtl" if root.get("dir") == "rtl" else "ltr"
    if page == "rtl":
        root.set("style", f"direction: rtl; {root.get('style', '')}")
    for element in root.iter():
        default = "auto" if element.tag in ("td", "dd") else None
        if element.get("dir", default) != "auto":
            continue
        direction = "rtl" if starts_right_to_left("".join(element.itertext())) else "ltr"
        if direction != page:
            # A value stays beside its label, whichever way it reads.
            side = "text-align: right; " if page == "rtl" else ""
            element.set("style", f"direction: {direction}; {side}{element.get('style', '')}")


def starts_right_to_left(text: str) -> bool:
    classes = map(unicodedata.bidirectional, "" if text.isascii() else text)
    return next((name for name in classes if name in ("L", "R", "AL")), "L") != "L"


def break_long_words_in_linear_time() -> None:
    """To find one line's end in a long word, WeasyPrint sets all the rest of the word.

    Here it gets only the start of the text, and more only if the line did not end within that.
    """
    from weasyprint.layout import inline

    split = inline.split_first_line

    def split_start(text: str, style: Any, context: Any, width: Any, *rest: Any, **named: Any) -> Any:
        if width is not None and math.isfinite(width):
            length = 16 + int(CHARACTERS_PER_EM * max(width, 0) / style["font_size"])
            while length < len(text):
                start = text[:length]
                line = split(start, style, context, width, *rest, **named)
                resume_at = line[2]
                # The last characters may belong with those that were cut off.
                if resume_at is not None and resume_at < len(start[:-8].encode()):
                    return line
                length *= 2
        return split(text, style, context, width, *rest, **named)

    inline.split_first_line = split_start
