"""Keeps out what WeasyPrint would write although PDF/A-3b forbids it."""

from __future__ import annotations

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import escape

from common import Refusal

# A string in a PDF/A holds at most 32,767 bytes. The pages still print the whole text.
LONGEST_TITLE = 1000
LONGEST_LINK = 8000

COLOUR_TABLES = ("CBDT", "COLR", "SVG ", "sbix")


@contextmanager
def without_colour_fonts() -> Iterator[None]:
    """Hides installed colour fonts from the font configuration that is made meanwhile."""
    usual = os.environ.get("FONTCONFIG_FILE", "fonts.conf")
    rules = f"""<fontconfig><include>{escape(usual)}</include><selectfont><rejectfont><pattern>
        <patelt name="color"><bool>true</bool></patelt></pattern></rejectfont></selectfont></fontconfig>"""
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as file:
        file.write(rules)
        file.flush()
        os.environ["FONTCONFIG_FILE"] = file.name
        try:
            yield
        finally:
            os.environ["FONTCONFIG_FILE"] = usual


def unfit_assets(assets: dict[str, bytes]) -> Iterator[str]:
    """What is wrong with the stylesheet and its fonts, each with the remedy."""
    from fontTools.ttLib import TTFont

    stylesheet = assets["style.css"].decode()
    if "device-cmyk(" in stylesheet.lower():
        yield "style.css has a CMYK colour, which this PDF/A cannot hold; give it in RGB"
    for name, content in assets.items():
        if name in stylesheet and name.lower().endswith((".ttf", ".otf", ".woff", ".woff2")):
            font = TTFont(io.BytesIO(content), lazy=True)
            if any(table in font for table in COLOUR_TABLES):
                yield f"{name} is a colour font, which breaks PDF/A; use one with plain outlines"


def drop_overlong_links(root: Any) -> None:
    for link in root.iter("a"):
        if len(quote(link.get("href", ""))) > LONGEST_LINK:
            del link.attrib["href"]


def shorten_titles(document: Any) -> None:
    def shortened(text: str) -> str:
        return text if len(text) <= LONGEST_TITLE else f"{text[:LONGEST_TITLE]}…"

    metadata = document.metadata
    metadata.title = shortened(metadata.title or "")
    metadata.description = shortened(metadata.description or "")
    metadata.authors = [shortened(author) for author in metadata.authors]
    metadata.keywords = [shortened(", ".join(metadata.keywords))] if metadata.keywords else []
    for page in document.pages:
        page.bookmarks = [(level, shortened(label), *rest) for level, label, *rest in page.bookmarks]


def conform(pdf: Any) -> None:
    for item in pdf.objects:
        image = getattr(item, "extra", {})
        if image.get("Subtype") != "/Image":
            continue
        if image.get("ColorSpace") == "/DeviceCMYK":
            raise Refusal("the logo or another image is in CMYK, which this PDF/A cannot hold; save it as RGB")
        image["Interpolate"] = "false"
