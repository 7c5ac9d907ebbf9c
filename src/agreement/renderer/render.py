"""Turns HTML into PDF/A with WeasyPrint, one document after another, for rightsd.

Each message either way is a line of JSON, then the bytes that it counts. The
first brings the template set's assets, which are all that a document can read.
"""

from __future__ import annotations

import gc
import json
import logging
import mimetypes
import os
import resource
import select
import sys
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO
from urllib.parse import unquote

OLDEST_WEASYPRINT = 70
BASE_URL = "https://templates.invalid/"
# The text of the three cells in a placeholder row of a long file table.
PLACEHOLDERS = {f"rightsd-{name}": name for name in ("path", "sha1", "access")}
POINTS_PER_PIXEL = 0.75

Json = dict[str, Any]


class Refusal(Exception):
    """The document cannot be made as it should be."""


class Complaints(logging.Handler):
    """WeasyPrint only logs a missing image or glyph, and carries on without it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[str] = []
        self.missing_glyphs = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage()[:300])
        elif ".notdef" in str(record.msg):
            self.missing_glyphs = True


class Renderer:
    """Keeps what documents have in common: fonts, stylesheet and images."""

    def __init__(self, assets: dict[str, bytes]) -> None:
        import weasyprint
        from weasyprint.text.fonts import FontConfiguration
        from weasyprint.urls import URLFetcher, URLFetcherResponse

        self.version: str = weasyprint.__version__
        if int(self.version.split(".")[0]) < OLDEST_WEASYPRINT:
            raise Refusal(f"it has WeasyPrint {self.version}")
        self.complaints = complaints = Complaints()
        logging.getLogger("weasyprint").addHandler(complaints)

        class AssetFetcher(URLFetcher):  # type: ignore[misc]
            def fetch(self, url: str, headers: Any = None) -> Any:
                if url.startswith("data:"):
                    return super().fetch(url, headers)
                name = unquote(url.removeprefix(BASE_URL))
                if name not in assets:
                    complaints.errors.append(f"{name[:200]} is not in the template set")
                    raise Refusal(name)
                kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
                return URLFetcherResponse(url, assets[name], {"Content-Type": kind})

        self.weasyprint = weasyprint
        self.source = {"base_url": BASE_URL, "url_fetcher": AssetFetcher(allowed_protocols={"data"})}
        self.fonts = FontConfiguration()
        self.counters: Any = weasyprint.css.counters.CounterStyle()
        self.images: Json = {}
        self.stylesheet = weasyprint.CSS(
            string=assets["style.css"].decode(),
            font_config=self.fonts,
            counter_style=self.counters,
            **self.source,
        )

    def render(self, html: str, data: bytes, stencil: bool) -> tuple[Json, bytes]:
        self.complaints.missing_glyphs = False
        page = self.weasyprint.HTML(string=html, **self.source)
        rows = prepare_stencil(page.etree_element) if stencil else []
        attachment = self.weasyprint.Attachment(
            string=data,
            name="agreement.json",
            description="The data that this agreement prints",
            relationship="Data",
            url_fetcher=self.source["url_fetcher"],
        )
        options = {
            "stylesheets": [self.stylesheet],
            "attachments": [attachment],
            "cache": self.images,
            "pdf_variant": "pdf/a-3b",
        }
        document = page.render(self.fonts, self.counters, **options)
        measured = measure_stencil(document, rows) if stencil else None
        pdf = document.write_pdf(**options)
        if self.complaints.errors:
            raise Refusal("; ".join(dict.fromkeys(self.complaints.errors)))
        return {"stencil": measured, "missing_glyphs": self.complaints.missing_glyphs}, pdf


def placeholder(element: Any) -> str | None:
    """Which of a file's values a table cell stands for."""
    return PLACEHOLDERS.get("".join(element.itertext()).strip())


def prepare_stencil(root: Any) -> list[Any]:
    """Makes each of the two placeholder rows the last thing on its page."""
    cells = {row: [placeholder(cell) for cell in row] for row in root.iter("tr")}
    rows = [row for row, names in cells.items() if "path" in names and all(names)]
    if len(rows) != 2:
        raise Refusal(
            "a long file list needs a table with one row for each file, whose cells hold only "
            "its path, sha1 or access; fix file-table.hbs or raise agreement.long_table_from"
        )
    table = [table for table in root.iter("table") if rows[1] in table.iter("tr")][-1]
    for element, style in ((rows[1], "break-before: page"), (table, "break-after: page")):
        element.set("style", f"{element.get('style', '')}; {style}")
    return rows


def boxes(box: Any) -> Iterator[tuple[Any, Any]]:
    """Every box below this one, with its parent."""
    for child in getattr(box, "children", ()):
        yield box, child
        yield from boxes(child)


def remove(parent: Any, child: Any) -> None:
    parent.children = [other for other in parent.children if other is not child]


def measure_stencil(document: Any, rows: list[Any]) -> Json:
    """Takes the placeholder rows and the page numbers out, and tells where they were."""
    from weasyprint.formatting_structure.boxes import MarginBox, TableRowBox

    stencil: Json = {"rows": [], "page_numbers": []}
    for index, page in enumerate(document.pages):
        sheet = page._page_box
        for parent, box in list(boxes(sheet)):
            if isinstance(box, TableRowBox) and box.element in rows:
                bottom = sheet.content_box_y() + sheet.height
                cells = [measure_cell(cell) for cell in box.children]
                top = box.children[0].border_box_y()
                stencil["rows"].append({"page": index, "cells": cells, **points(top=top, bottom=bottom)})
                remove(parent, box)
            elif isinstance(box, MarginBox) and (parts := numbering(box.style["content"])):
                stencil["page_numbers"].append({"page": index, "parts": parts, "text": measure_text(box)})
                remove(parent, box)
        stencil.update(points(page_height=page.height))
    return stencil


def numbering(content: Any) -> list[Json]:
    """The parts of a margin box that counts pages; none for any other."""
    parts: list[Json] = []
    for kind, value in () if isinstance(content, str) else content:
        if kind == "counter()" and value[0] in ("page", "pages"):
            parts.append({"kind": value[0]})
        else:
            parts.append({"kind": "text", "text": value if kind == "string" else None})
    if all(part["kind"] == "text" for part in parts):
        return []
    if any(part.get("text", "") is None for part in parts):
        raise Refusal("with a long file list, put only strings and counters beside the page number")
    return parts


def measure_cell(cell: Any) -> Json:
    return {
        "value": placeholder(cell.element),
        "text": measure_text(cell),
        "rule_color": rgb(cell.style["border_bottom_color"], cell.style["color"]),
        **points(
            left=cell.border_box_x(),
            width=cell.border_width(),
            above=cell.border_top_width + cell.style["padding_top"].value,
            below=cell.style["padding_bottom"].value,
            rule=cell.border_bottom_width,
        ),
    }


def measure_text(box: Any) -> Json:
    """Where and how the first line of a box is set."""
    from weasyprint.formatting_structure.boxes import LineBox, TextBox

    line = next(child for _, child in boxes(box) if isinstance(child, LineBox))
    text = next(child for _, child in boxes(line) if isinstance(child, TextBox))
    style = text.style
    return {
        "families": list(style["font_family"]),
        "bold": style["font_weight"] >= 600,
        "color": rgb(style["color"], style["color"]),
        "align": {"right": 1, "end": 1, "center": 0.5}.get(style["text_align_all"], 0),
        **points(
            size=style["font_size"],
            left=box.content_box_x(),
            width=box.width,
            line_height=line.height,
            baseline=text.position_y + text.baseline,
        ),
    }


def rgb(color: Any, current: Any) -> list[float]:
    return list((current if color == "currentcolor" else color).to("srgb").coordinates)


def points(**pixels: float) -> dict[str, float]:
    return {name: length * POINTS_PER_PIXEL for name, length in pixels.items()}


def exit_with_parent() -> None:
    """The parent holds the other end of standard input, even when it cannot say goodbye."""
    hangup = select.poll()
    hangup.register(sys.stdin, select.POLLHUP)
    hangup.poll()
    os._exit(0)


def resident_bytes() -> int:
    """Not from getrusage, whose figure on Linux starts at the parent's peak."""
    try:
        with open("/proc/self/statm", "rb") as statm:
            return int(statm.read().split()[1]) * resource.getpagesize()
    except OSError:
        return 0


def reply(output: BinaryIO, header: Json, pdf: bytes = b"") -> None:
    header = {**header, "pdf_bytes": len(pdf), "resident_bytes": resident_bytes()}
    output.write(json.dumps(header).encode() + b"\n" + pdf)
    output.flush()


def failure(error: Exception) -> Json:
    return {"error": str(error) if isinstance(error, Refusal) else f"{type(error).__name__}: {error}"}


def main() -> None:
    requests = sys.stdin.buffer
    # Whatever a library prints must not land between the replies.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=exit_with_parent, daemon=True).start()

    # Collecting once after each document is far cheaper than all through its layout.
    gc.disable()
    sizes = json.loads(requests.readline())["assets"]
    assets = {name: requests.read(size) for name, size in sizes}
    try:
        renderer = Renderer(assets)
    except Exception as error:
        return reply(output, failure(error))
    reply(output, {"version": renderer.version})
    gc.freeze()

    while line := requests.readline():
        request = json.loads(line)
        html = requests.read(request["html_bytes"]).decode()
        data = requests.read(request["data_bytes"])
        try:
            reply(output, *renderer.render(html, data, request["stencil"]))
        except Exception as error:
            reply(output, failure(error))
        gc.collect()


if __name__ == "__main__":
    main()
