"""Measures the placeholder rows of a long file table, whose real rows rightsd draws itself."""

from __future__ import annotations

from typing import Any

from common import Json, Refusal, boxes, remove
from tagging import mark_as_artifact

# The text of the three cells in a placeholder row.
PLACEHOLDERS = {f"rightsd-{name}": name for name in ("path", "sha1", "access")}
POINTS_PER_PIXEL = 0.75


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
            "its path, checksum or access; fix file-table.hbs or raise agreement.long_table_from"
        )
    table = [table for table in root.iter("table") if rows[1] in table.iter("tr")][-1]
    for element, style in ((rows[1], "break-before: page"), (table, "break-after: page")):
        element.set("style", f"{element.get('style', '')}; {style}")
    return rows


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
    # The second page is copied as often as the rows need, so what is on it only repeats.
    for row in stencil["rows"][1:]:
        mark_as_artifact(document.pages[row["page"]]._page_box.children)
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
