"""Turns HTML into PDF/A with WeasyPrint, one document after another, for rightsd.

Each message either way is a line of JSON, then the bytes that it counts. The
first document of a layout brings its assets, which are all that it can read.
"""

from __future__ import annotations

import gc
import itertools
import json
import logging
import mimetypes
import os
import resource
import select
import sys
import threading
from typing import Any, BinaryIO
from urllib.parse import unquote

import archival
import pasted_text
import shortcuts
import tagging
from common import Json, Refusal
from stencil import measure_stencil, prepare_stencil

OLDEST_WEASYPRINT = 70
FULL_COLLECTION_EVERY = 50
BASE_URL = "https://templates.invalid/"


class Complaints(logging.Handler):
    """WeasyPrint only logs a missing image or glyph, and carries on without it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[str] = []
        self.missing: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if tagging.is_complaint_about_tags(str(record.msg)):
            return
        if record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage()[:300])
        elif ".notdef" in str(record.msg) and isinstance(record.args, tuple):
            self.missing.add(str(record.args[0]))


def prepare(complaints: Complaints, take_shortcuts: bool) -> Json:
    """Loads WeasyPrint. Returns its version, and whether the shortcuts are taken."""
    import weasyprint

    version: str = weasyprint.__version__
    if int(version.split(".")[0]) < OLDEST_WEASYPRINT:
        raise Refusal(f"it has WeasyPrint {version}")
    logging.getLogger("weasyprint").addHandler(complaints)
    takes_shortcuts = take_shortcuts and shortcuts.take_all()
    pasted_text.break_long_words_in_linear_time()
    tagging.allow_artifacts()
    return {"version": version, "takes_shortcuts": takes_shortcuts}


class Renderer:
    """Keeps what the documents of one layout have in common: fonts, stylesheet and images."""

    def __init__(self, assets: dict[str, bytes], complaints: Complaints) -> None:
        import weasyprint
        from weasyprint.text.fonts import FontConfiguration
        from weasyprint.urls import URLFetcher, URLFetcherResponse

        self.complaints = complaints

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
        with archival.without_colour_fonts():
            self.fonts = FontConfiguration()
        self.unfit_assets = list(archival.unfit_assets(assets))
        self.counters: Any = weasyprint.css.counters.CounterStyle()
        self.images: Json = {}
        self.stylesheet = weasyprint.CSS(
            string=assets["style.css"].decode(),
            font_config=self.fonts,
            counter_style=self.counters,
            **self.source,
        )

    def render(self, html: str, data: bytes, stencil: bool) -> tuple[Json, bytes]:
        if self.unfit_assets:
            raise Refusal("; ".join(self.unfit_assets))
        # PDF/A forbids the box that stands for a character without a font. Which characters those
        # are shows only when they are drawn, so the document is then made again with a stand-in.
        for attempt, stand_in in enumerate(("\ufffd", "?", "")):
            self.complaints.missing.clear()
            try:
                header, pdf = self.print(html, data, stencil, tagged=True)
            except tagging.UntaggableError:
                header, pdf = self.print(html, data, stencil, tagged=False)
            if not self.complaints.missing:
                return {**header, "missing_glyphs": attempt > 0}, pdf
            html = html.translate(dict.fromkeys(map(ord, self.complaints.missing), stand_in))
        missing = ", ".join(f"U+{ord(character):04X}" for character in sorted(self.complaints.missing))
        raise Refusal(f"no font has {missing} of the templates; install one that does")

    def print(self, html: str, data: bytes, stencil: bool, tagged: bool) -> tuple[Json, bytes]:
        page = self.weasyprint.HTML(string=html, **self.source)
        pasted_text.set_directions(page.etree_element)
        archival.drop_overlong_links(page.etree_element)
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
            "pdf_tags": tagged,
        }
        document = page.render(self.fonts, self.counters, **options)
        measured = measure_stencil(document, rows) if stencil else None
        barriers = [] if tagged else ["WeasyPrint cannot tag this layout; simplify the templates"]

        def finish(_: Any, pdf: Any) -> None:
            archival.conform(pdf)
            if tagged:
                barriers.extend(tagging.finish(document, pdf))
            if tagged and measured and measured["rows"]:
                measured["table_body"] = tagging.last_table_body(pdf, measured["rows"][0]["page"])

        archival.shorten_titles(document)
        tagging.mark_decoration(document)
        pdf = document.write_pdf(finisher=finish, **options)
        if self.complaints.errors:
            raise Refusal("; ".join(dict.fromkeys(self.complaints.errors)))
        return {"stencil": measured, "barriers": barriers}, pdf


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
    complaints = Complaints()
    try:
        reply(output, prepare(complaints, take_shortcuts="--shortcuts" in sys.argv))
    except Exception as error:
        return reply(output, failure(error))
    renderers: dict[str, Renderer] = {}
    documents = itertools.count(1)

    while line := requests.readline():
        request = json.loads(line)
        assets = {name: requests.read(size) for name, size in request["assets"]}
        html = requests.read(request["html_bytes"]).decode()
        data = requests.read(request["data_bytes"])
        try:
            if assets:
                renderers[request["layout"]] = Renderer(assets, complaints)
                gc.freeze()
            reply(output, *renderers[request["layout"]].render(html, data, request["stencil"]))
        except Exception as error:
            reply(output, failure(error))
        # What has outlived its own document is nearly all still in use, so it is seldom looked at again.
        gc.collect(0 if next(documents) % FULL_COLLECTION_EVERY else 2)
