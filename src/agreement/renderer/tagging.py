"""Completes WeasyPrint's tags, and claims PDF/UA-1 for a document that meets it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from common import boxes, remove

# What PDF/UA-1 allows directly inside each kind of list and table element.
CHILDREN = {
    "/L": {"/L", "/LI", "/Caption"},
    "/LI": {"/Lbl", "/LBody"},
    "/Table": {"/TR", "/THead", "/TBody", "/TFoot", "/Caption"},
    "/THead": {"/TR"},
    "/TBody": {"/TR"},
    "/TFoot": {"/TR"},
    "/TR": {"/TH", "/TD"},
}
ONLY_INSIDE_THOSE = set().union(*CHILDREN.values()) - {"/L", "/Caption"}
HEADINGS = {f"/H{level}": level for level in range(1, 7)}

# PDF/A accepts the PDF/UA identifier only together with a description of it.
IDENTIFIER = b"""<rdf:Description rdf:about="" xmlns:pdfuaid="http://www.aiim.org/pdfua/ns/id/" pdfuaid:part="1"/>
<rdf:Description rdf:about="" xmlns:pdfaExtension="http://www.aiim.org/pdfa/ns/extension/"
 xmlns:pdfaSchema="http://www.aiim.org/pdfa/ns/schema#" xmlns:pdfaProperty="http://www.aiim.org/pdfa/ns/property#">
<pdfaExtension:schemas><rdf:Bag><rdf:li rdf:parseType="Resource">
<pdfaSchema:schema>PDF/UA identification</pdfaSchema:schema>
<pdfaSchema:namespaceURI>http://www.aiim.org/pdfua/ns/id/</pdfaSchema:namespaceURI>
<pdfaSchema:prefix>pdfuaid</pdfaSchema:prefix>
<pdfaSchema:property><rdf:Seq><rdf:li rdf:parseType="Resource">
<pdfaProperty:name>part</pdfaProperty:name><pdfaProperty:valueType>Integer</pdfaProperty:valueType>
<pdfaProperty:category>internal</pdfaProperty:category>
<pdfaProperty:description>The part of ISO 14289 that is met</pdfaProperty:description>
</rdf:li></rdf:Seq></pdfaSchema:property></rdf:li></rdf:Bag></pdfaExtension:schemas></rdf:Description>"""


class UntaggableError(Exception):
    """WeasyPrint drew the document, but failed to build its tags."""


def is_complaint_about_tags(message: str) -> bool:
    """These stop no render. `finish` reports them as barriers."""
    return "required alt" in message or 'required "lang"' in message


def allow_artifacts() -> None:
    """Lets a box be drawn as an artifact, which a screen reader skips."""
    import weasyprint.pdf
    from weasyprint.pdf.stream import Stream

    marked, add_tags = Stream.marked, weasyprint.pdf.add_tags

    def marked_unless_artifact(stream: Any, box: Any, tag: str) -> Any:
        return stream.artifact() if hasattr(box, "is_artifact") else marked(stream, box, tag)

    def add_tags_to_the_rest(pdf: Any, document: Any, *rest: Any) -> None:
        for page in document.pages:
            for parent, box in list(boxes(page._page_box)):
                if hasattr(box, "is_artifact") and not hasattr(parent, "is_artifact"):
                    remove(parent, box)
        try:
            add_tags(pdf, document, *rest)
        except (AssertionError, AttributeError, KeyError) as error:
            raise UntaggableError from error

    Stream.marked, weasyprint.pdf.add_tags = marked_unless_artifact, add_tags_to_the_rest


def mark_as_artifact(roots: Iterable[Any]) -> None:
    for root in roots:
        for box in (root, *(box for _, box in boxes(root))):
            box.is_artifact = True


def mark_decoration(document: Any) -> None:
    """Page margins repeat on every page, and an image with an empty `alt` says nothing."""
    from weasyprint.formatting_structure.boxes import MarginBox

    for page in document.pages:
        mark_as_artifact(
            box
            for _, box in boxes(page._page_box)
            if isinstance(box, MarginBox) or (box.element_tag == "img" and box.element.get("alt") == "")
        )


def finish(document: Any, pdf: Any) -> list[str]:
    """Adds the claim, or else tells what stands in its way."""
    for row in descendants(pdf, resolve(pdf, pdf.catalog["StructTreeRoot"])):
        cells = children(pdf, row) if row["S"] == "/TR" else []
        scope = "/Column" if all(cell["S"] == "/TH" for cell in cells) else "/Row"
        for cell in cells:
            if cell["S"] == "/TH":
                cell["A"]["Scope"] = scope
    found = list(dict.fromkeys(barriers(document, pdf)))
    if not found:
        metadata = resolve(pdf, pdf.catalog["Metadata"])
        metadata.stream = [metadata.stream[0].replace(b"</rdf:RDF>", IDENTIFIER + b"</rdf:RDF>")]
    return found


def barriers(document: Any, pdf: Any) -> Iterator[str]:
    if not document.metadata.title:
        yield "the page has no <title>; add one"
    if not document.metadata.lang:
        yield 'the page has no language; write <html lang="{{language}}">'
    for item in pdf.objects:
        if isinstance(item, dict) and item.get("Type") == "/Annot" and "StructParent" not in item:
            yield "a page margin or a repeated table heading has a link; move it into the text"
    level = 0
    for element in descendants(pdf, resolve(pdf, pdf.catalog["StructTreeRoot"])):
        kind = element["S"]
        inside = {child["S"] for child in children(pdf, element)}
        if inside - CHILDREN[kind] if kind in CHILDREN else inside & ONLY_INSIDE_THOSE:
            yield "a list or table holds something other than its items, rows and cells; take that out"
        if kind == "/Figure" and "Alt" not in element:
            yield 'an image has no description; give it an alt text, or alt="" if it only decorates'
        if kind == "/Table" and len(set(row_widths(pdf, element))) > 1:
            yield "a table's rows differ in their number of columns; fill them up"
        if kind in HEADINGS:
            if HEADINGS[kind] > level + 1:
                yield f"an <h{HEADINGS[kind]}> has no <h{HEADINGS[kind] - 1}> before it; skip no heading level"
            level = HEADINGS[kind]


def row_widths(pdf: Any, table: Any) -> Iterable[int]:
    rows = [row for group in children(pdf, table) for row in children(pdf, group) if row["S"] == "/TR"]
    widths = dict.fromkeys(range(len(rows)), 0)
    for number, row in enumerate(rows):
        for cell in children(pdf, row):
            spans = cell.get("A", {})
            for spanned in range(number, number + spans.get("RowSpan", 1)):
                widths[spanned] = widths.get(spanned, 0) + spans.get("ColSpan", 1)
    return widths.values()


def last_table_body(pdf: Any, page: int) -> int | None:
    """The number of the object under which the rows of a long file table belong."""
    elements = descendants(pdf, resolve(pdf, pdf.catalog["StructTreeRoot"]))
    bodies = [body.number for body in elements if body["S"] == "/TBody" and body["Pg"] == pdf.page_references[page]]
    return bodies[-1] if bodies else None


def resolve(pdf: Any, reference: bytes) -> Any:
    return pdf.objects[int(reference.split()[0])]


def children(pdf: Any, element: Any) -> list[Any]:
    kids = (resolve(pdf, kid) for kid in element["K"] if isinstance(kid, bytes))
    return [kid for kid in kids if "S" in kid]


def descendants(pdf: Any, element: Any) -> Iterator[Any]:
    for child in children(pdf, element):
        yield child
        yield from descendants(pdf, child)
