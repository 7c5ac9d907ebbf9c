"""Spares WeasyPrint work that cannot change a page.

All of this leans on private parts of WeasyPrint and pydyf, so it applies only to the versions that it
was tested with. Nothing is remembered by where it stood in a document, only by all that it follows from.
"""

from __future__ import annotations

import copy
import functools
import sys
import zlib
from collections.abc import Callable, Hashable
from importlib.metadata import version
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, TypeVar

T = TypeVar("T")

TESTED_WITH = {"weasyprint": "70.0", "pydyf": "0.13.0", "cssselect2": "0.10.1"}

# An agreement has about 200 lines. A memory that has grown to this size is emptied.
REMEMBERED = 4096
LONGEST_REMEMBERED_TEXT = 1000

# Every property that WeasyPrint reads while it breaks or draws a line.
TEXT_STYLE = itemgetter(
    *("font_family", "font_style", "font_stretch", "font_weight", "font_size", "font_kerning"),
    *("font_variant_ligatures", "font_variant_position", "font_variant_caps", "font_variant_numeric"),
    *("font_variant_alternates", "font_variant_east_asian", "font_feature_settings", "font_variation_settings"),
    *("font_language_override", "lang", "direction", "text_decoration_line", "word_spacing", "letter_spacing"),
    *("white_space", "overflow_wrap", "word_break", "tab_size", "hyphens", "hyphenate_character"),
    *("hyphenate_limit_chars", "hyphenate_limit_zone"),
)

NOTE_PARTS = {"footnote-call", "footnote-marker", "note-call", "note-marker", "note-callback"}


class Memory:
    """Keeps a result once it has been asked for twice. Most of a dataset's own lines never are."""

    def __init__(self) -> None:
        self.results: dict[Hashable, Any] = {}
        self.asked_once: set[int] = set()

    def recall(self, key: Hashable, work_out: Callable[[], T], first_time: Callable[[], T] | None = None) -> T:
        """`first_time` stands in for `work_out` while the result is not going to be kept."""
        try:
            known: T = self.results[key]
        except TypeError:
            # A few values, such as that of `text-decoration`, cannot be a part of a key.
            return (first_time or work_out)()
        except KeyError:
            pass
        else:
            return known
        for kept in (self.results, self.asked_once):
            if len(kept) >= REMEMBERED:
                kept.clear()
        if (digest := hash(key)) not in self.asked_once:
            self.asked_once.add(digest)
            return (first_time or work_out)()
        self.results[key] = result = work_out()
        return result


def take_all() -> bool:
    """Returns whether the installed versions allow it. Call this before anything else is patched."""
    if any(version(package) != tested for package, tested in TESTED_WITH.items()):
        return False
    from weasyprint.text.fonts import FontConfiguration

    skip_unused_notes()
    inherit_directly()
    remember_box_sizes()
    recognise_plain_boxes()
    remember_line_heights()
    write_objects_once()
    write_values_directly()
    of_fonts = remember_line_breaks(), remember_glyphs()
    add_font_face = FontConfiguration.add_font_face

    def forget_and_add_font_face(*arguments: Any) -> Any:
        for memory in of_fonts:
            memory.results.clear()
        return add_font_face(*arguments)

    FontConfiguration.add_font_face = forget_and_add_font_face
    return True


def replace(original: Any, replacement: Any) -> None:
    """Replaces a function in each of WeasyPrint's modules that has imported it."""
    function = original.__name__
    for name, module in list(sys.modules.items()):
        if name.startswith("weasyprint.") and vars(module).get(function) is original:
            setattr(module, function, replacement)


def skip_unused_notes() -> None:
    """WeasyPrint styles five parts of a footnote for every element, in case it becomes one.

    Here a document is laid out without those rules, and again with them if it has a note after all.
    """
    import weasyprint
    from weasyprint.css import StyleFor

    class HasNoteError(Exception):
        pass

    lean = copy.copy(weasyprint.UA_STYLESHEET)
    lean.matcher = copy.copy(lean.matcher)
    lean.matcher.other_selectors = [rule for rule in lean.matcher.other_selectors if rule[3] not in NOTE_PARTS]
    render, style_of = weasyprint.HTML.render, StyleFor.__call__

    def style_unless_of_note(styles: Any, element: Any, pseudo_type: str | None = None) -> Any:
        if pseudo_type in NOTE_PARTS and styles._sheets[0][0] is lean:
            raise HasNoteError
        return style_of(styles, element, pseudo_type)

    def render_without_notes_first(page: Any, *arguments: Any, **options: Any) -> Any:
        page._ua_stylesheets = lambda forms: [lean]
        try:
            return render(page, *arguments, **options)
        except HasNoteError:
            del page._ua_stylesheets
        return render(page, *arguments, **options)

    weasyprint.HTML.render, StyleFor.__call__ = render_without_notes_first, style_unless_of_note


def inherit_directly() -> None:
    """Most properties are set by no rule. Their value is then the parent's, or the initial one."""
    from weasyprint import css

    def is_plain(key: str) -> bool:
        return key not in ("float", "display", "position", "page") and not key.startswith("text_decoration_")

    inherited = set(filter(is_plain, css.INHERITED))
    others = css.INITIAL_VALUES.keys() - css.INHERITED - css.INITIAL_NOT_COMPUTED
    initial = {key: css.INITIAL_VALUES[key] for key in filter(is_plain, others)}
    # A rule may also set `margin-left` as `margin-inline-start`.
    other_names = {
        key: [name(block="ttb", inline=direction) for direction in ("ltr", "rtl")]
        for key, name in css.PHYSICAL_FUNCTIONS.items()
    }
    compute = css.ComputedStyle.__missing__

    def missing(style: Any, key: str) -> Any:
        rules = style.cascaded
        if key not in rules and (key not in other_names or rules.keys().isdisjoint(other_names[key])):
            if key in initial:
                style[key] = value = initial[key]
                return value
            if key in inherited and style.parent_style is not None:
                style[key] = value = style.parent_style[key]
                return value
        return compute(style, key)

    css.ComputedStyle.__missing__ = missing


def remember_box_sizes() -> None:
    """Nearly all boxes have the margins, paddings and sizes of some other box."""
    from weasyprint.css.functions import check_math
    from weasyprint.formatting_structure.boxes import Box, PageBox
    from weasyprint.layout.percent import resolve_percentages

    sides = ("top", "right", "bottom", "left")
    borders = [f"border_{side}_width" for side in sides]
    lengths = itemgetter(
        *(f"{kind}_{side}" for kind in ("margin", "padding") for side in sides),
        *(f"{limit}{axis}" for limit in ("", "min_", "max_") for axis in ("width", "height")),
        *borders,
    )
    memory = Memory()

    def sizes_of(style: Any, room: Any) -> dict[str, Any] | None:
        if style["box_sizing"] != "content-box" or any(map(check_math, lengths(style))):
            return None
        blank = SimpleNamespace(style=style)
        resolve_percentages(blank, room)
        del blank.style
        return vars(blank)

    def resolve(box: Any, containing_block: Any) -> None:
        style, container = box.style, containing_block
        room = (container.width, container.height) if isinstance(container, Box) else tuple(container)
        sizes = memory.recall((lengths(style), style["box_sizing"], room), lambda: sizes_of(style, room))
        if sizes is None or isinstance(box, PageBox):
            return resolve_percentages(box, container)  # type: ignore[no-any-return]
        own = vars(box)
        # A table with collapsed borders has given its boxes theirs already.
        kept = [(name, own[name]) for name in borders if name in own] if style["border_collapse"] == "collapse" else ()
        own.update(sizes)
        own.update(kept)

    replace(resolve_percentages, resolve)


def recognise_plain_boxes() -> None:
    """WeasyPrint makes five calls to learn that a box is in the normal flow, thousands of times."""
    from weasyprint.formatting_structure.boxes import Box

    ask = Box.is_in_normal_flow

    def is_in_normal_flow(box: Any) -> Any:
        return (box.style["float"] == "none" and box.style["position"] == "static") or ask(box)

    Box.is_in_normal_flow = is_in_normal_flow


def remember_line_heights() -> None:
    """WeasyPrint remembers these too, but prints a whole style to make each key."""
    from weasyprint.text.line_break import strut

    memory = Memory()

    def height_and_baseline(style: Any) -> Any:
        return memory.recall((style.font_config, TEXT_STYLE(style), style["line_height"]), lambda: strut(style))

    replace(strut, height_and_baseline)


def write_values_directly() -> None:
    """Nearly all that pydyf writes is plain text, or a coordinate that it has written before."""
    import pydyf

    write = pydyf._to_bytes
    write_number = functools.lru_cache(REMEMBERED)(write)

    def to_bytes(value: Any) -> Any:
        kind = type(value)
        if kind is bytes:
            return value
        if kind is str:
            return value.encode("ascii")
        return write_number(value) if kind is float else write(value)

    pydyf._to_bytes = to_bytes


def write_objects_once() -> None:
    """pydyf writes and compresses every object a second time, only to hash it for the file's id.

    It also compresses at level 9, which takes three times as long as level 6 and saves under 2%.
    """
    import pydyf

    class Written(pydyf.Object):  # type: ignore[misc]
        data, compressible = b"", False

        def __init__(self, item: Any) -> None:
            self.number, self.offset, self.generation, self.free = item.number, 0, item.generation, item.free
            self.data, self.compressible = item.data, item.compressible

    write = pydyf.PDF.write

    def write_once(pdf: Any, *arguments: Any) -> None:
        pdf.objects = [item if item.free == "f" else Written(item) for item in pdf.objects]
        write(pdf, *arguments)

    pydyf.PDF.write = write_once
    pydyf.zlib = SimpleNamespace(compressobj=lambda level: zlib.compressobj(6))


def remember_line_breaks() -> Memory:
    """The articles are the same in every agreement, and so is where their lines end."""
    from weasyprint.text.line_break import Layout, split_first_line

    memory = Memory()

    def split(text: str, style: Any, context: Any, *room: Any, **options: Any) -> Any:
        if len(text) > LONGEST_REMEMBERED_TEXT:
            return split_first_line(text, style, context, *room, **options)
        key = (text, style.font_config, TEXT_STYLE(style), room, *options.items())
        remembered, *measures = memory.recall(key, lambda: split_first_line(text, style, context, *room, **options))
        # Each box gets a layout of its own, since justifying and drawing change it.
        layout = Layout.__new__(Layout)
        vars(layout).update(vars(remembered))
        return layout, *measures

    replace(split_first_line, split)
    return memory


class UnusualLineError(Exception):
    """The line has several fonts, pictures for glyphs, or a character that no font has."""


class DrawnLine:
    """Stands in for a page and a font while WeasyPrint draws one line, and notes what they get."""

    png = svg = colr = bitmap = False
    hash = None

    def __init__(self, page: Any, widths: dict[int, int]) -> None:
        self.page, self.ink_rect, self.logical_rect = page, page.ink_rect, page.logical_rect
        self.pango_font: Any = None
        self.widths = widths
        self.to_unicode: dict[int, str] = {}
        self.operations: list[tuple[str, Any]] = []

    def add_font(self, pango_font: Any) -> tuple[DrawnLine, float]:
        font, self.size = self.page.add_font(pango_font)
        if self.pango_font is not None or font.png or font.svg or font.colr or font.bitmap:
            raise UnusualLineError
        self.pango_font = pango_font
        return self, self.size

    def get_unused_glyph_id(self, _: int) -> int:
        raise UnusualLineError

    def show_text(self, glyphs: str) -> None:
        self.operations.append(("show_text", glyphs))

    def set_text_rise(self, height: float) -> None:
        self.operations.append(("set_text_rise", height))

    def set_text_matrix(self, *_: float) -> None:
        """The place is not noted, since it differs each time."""

    def set_font_size(self, *_: Any) -> None:
        """The font is set when the line is drawn on a real page."""


def remember_glyphs() -> Memory:
    """WeasyPrint shapes each line a second time to draw it, and then spells it out glyph by glyph."""
    from weasyprint.draw.text import draw_first_line, draw_text
    from weasyprint.matrix import Matrix

    memory = Memory()
    # A Pango font lives as long as a layout that uses it.
    keepers: dict[Any, Any] = {}

    def note(stream: Any, box: Any, widths: dict[int, int]) -> DrawnLine | None:
        line, layout = DrawnLine(stream, widths), copy.copy(box.pango_layout)
        layout.reactivate(box.style)
        twin = SimpleNamespace(text=box.text, style=box.style, pango_layout=layout)
        try:
            draw_first_line(line, twin, "clip", "none", Matrix())
        except UnusualLineError:
            return None
        del line.page, line.ink_rect, line.logical_rect
        keepers.setdefault(line.pango_font, layout.layout)
        return None if line.pango_font is None else line

    def draw(stream: Any, box: Any, offset_x: float, overflow: str, ellipsis: Any) -> None:
        style, layout, line = box.style, box.pango_layout, None
        is_plain = style["visibility"] == "visible" and style["text_decoration_line"] == "none"
        if is_plain and overflow != "ellipsis" and ellipsis == "none" and box.text.strip():
            key = (layout.text, style.font_config, TEXT_STYLE(style), layout.justification_spacing)
            line = memory.recall(key, lambda: note(stream, box, {}), first_time=lambda: None)
        if line is None:
            return draw_text(stream, box, offset_x, overflow, ellipsis)  # type: ignore[no-any-return]
        font, _ = stream.add_font(line.pango_font)
        if not line.widths.items() <= font.widths.items():
            # A document keeps the width that a glyph had at its first size, rounded, and kerns by that.
            known = font.widths
            other = {glyph: known[glyph] for glyph, width in line.widths.items() if known.get(glyph, width) != width}
            if other:
                line = memory.recall((key, *other.items()), lambda: note(stream, box, dict(other))) or line
            known.update(line.widths)
        if not line.to_unicode.keys() <= font.to_unicode.keys():
            for glyph, text in line.to_unicode.items():
                font.to_unicode.setdefault(glyph, text)
        stream.set_color(style["color"])
        stream.begin_text()
        stream.set_text_matrix(*Matrix(d=-1, e=box.position_x, f=box.position_y + box.baseline).values)
        stream.set_font_size(font.hash, line.size)
        for operation, argument in line.operations:
            getattr(stream, operation)(argument)
        stream.end_text()

    replace(draw_text, draw)
    return memory
