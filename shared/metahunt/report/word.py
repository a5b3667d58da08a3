"""A page as a Word file, with Word's own headings, tables and captions.

It is made from the page's HTML, so the two can never say different things.
"""

import io
import re
from base64 import b64decode
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from metahunt.report.parts.panels import FOR_WORD

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEADINGS = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2"}
_TEXT_WIDTH, _TALLEST = 16.0, 21.0  # cm


def as_word(render: Callable[[], str]) -> bytes:
    from lxml import html

    token = FOR_WORD.set(True)
    try:
        page = _NOT_XML.sub(" ", render())
    finally:
        FOR_WORD.reset(token)
    root = html.fromstring(page.encode(), parser=html.HTMLParser(encoding="utf-8", huge_tree=True))
    document = _blank_document(root.findtext(".//h1") or "")
    _add_blocks(document, root.find(".//main"), Counter())
    document.save(content := io.BytesIO())
    return content.getvalue()


def _blank_document(title: str) -> Any:
    from docx import Document
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Cm, Pt, RGBColor

    document: Any = Document()
    about, page, styles = document.core_properties, document.sections[0], document.styles
    about.title, about.author, about.comments = title[:255], "MetaHunt", ""
    about.created = about.modified = datetime.now(UTC)
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm((21 - _TEXT_WIDTH) / 2)
    styles["Normal"].font.size, styles["Normal"].paragraph_format.space_after = Pt(10.5), Pt(6)
    for name, above, below in (("Note", 4, 10), ("Table Text", 1, 1)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(9)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(above), Pt(below), 1
    for name in (*_HEADINGS.values(), "Caption"):
        styles[name].font.color.rgb = RGBColor(0, 0, 0)
    styles["Caption"].font.bold, styles["Caption"].paragraph_format.space_before = False, Pt(8)
    return document


def _add_blocks(document: Any, parent: Any, numbers: Counter[str]) -> None:
    for element in parent.iterchildren("*"):
        tag, kinds = element.tag, element.classes
        if "unprinted" in kinds or "kicker" in kinds:
            continue
        if tag == "table":
            _add_table(document, element, numbers)
        elif "plot" in kinds:
            _add_figure(document, element, numbers)
        elif tag == "dl":
            for name, value in zip(element.iter("dt"), element.iter("dd"), strict=True):
                document.add_paragraph(
                    f"{name.text_content()}: {value.text_content()}", "Table Text"
                )
        elif tag in (*_HEADINGS, "p", "li"):
            usual = "List Bullet" if tag == "li" else "Note" if "aside" in kinds else "Normal"
            paragraph = document.add_paragraph(style=_HEADINGS.get(tag, usual))
            paragraph.paragraph_format.keep_with_next = "of" in kinds or None
            _add_text(paragraph, element, is_bold="of" in kinds)
        elif tag != "figcaption":
            _add_blocks(document, element, numbers)


def _add_text(paragraph: Any, element: Any, *, is_bold: bool = False) -> None:
    """White space runs together, as it does on the page."""
    after_space = True
    for text in element.xpath(".//text()"):
        words = re.sub(r"[ \t\r\n]+", " ", text)
        if words := words.lstrip(" ") if after_space else words:
            is_strong = text.getparent().tag == "strong" and text.is_text
            is_apart = text.is_text and "interval" in text.getparent().classes
            paragraph.add_run("\n" * is_apart + words).bold = is_bold or is_strong or None
            after_space = words.endswith(" ")
    if paragraph.runs:
        paragraph.runs[-1].text = paragraph.runs[-1].text.rstrip(" ")


def _add_caption(document: Any, kind: str, numbers: Counter[str], own: Any, label: str) -> Any:
    numbers[kind] += 1
    paragraph = document.add_paragraph(style="Caption")
    paragraph.add_run(f"{kind} {numbers[kind]}. ").bold = True
    if own is None:
        paragraph.add_run(label).bold = True
    else:
        _add_text(paragraph, own, is_bold=kind == "Table")
    return paragraph


def _add_figure(document: Any, plot: Any, numbers: Counter[str]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Cm

    content, label = (
        b64decode(plot.find("img").get("src").partition(",")[2]),
        plot.get("aria-label"),
    )
    paragraph = document.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    picture = paragraph.add_run().add_picture(io.BytesIO(content))
    shrink = min(Cm(_TEXT_WIDTH) / picture.width, Cm(_TALLEST) / picture.height, 1)
    picture.width, picture.height = round(shrink * picture.width), round(shrink * picture.height)
    _add_caption(document, "Figure", numbers, plot.getparent().find("figcaption"), label)


def _add_table(document: Any, element: Any, numbers: Counter[str]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Cm

    label, lines = element.getparent().get("aria-label"), list(element.iter("tr"))
    caption = _add_caption(document, "Table", numbers, element.find("caption"), label)
    caption.paragraph_format.keep_with_next = True
    body = [line for line in lines[1:] if len(line) == len(lines[0])]
    # A column is as wide as its longest cell, and a head may wrap.
    needs = [
        4 + max(min(len(head.text_content()), 12), *(min(len(c.text_content()), 40) for c in cells))
        for head, *cells in zip(lines[0], *body, strict=True)
    ]
    table, style = document.add_table(0, len(needs), "Table Grid"), document.styles["Table Text"]
    table.autofit = False
    for column, need in zip(table.columns, needs, strict=True):
        column.width = Cm(_TEXT_WIDTH * need / sum(needs))
    for line in lines:
        row, place, is_head = table.add_row(), 0, line is lines[0]
        cells = row.cells
        if is_head:  # so that Word repeats it on every page
            (own_row,) = document.element.body.xpath("w:tbl[last()]/w:tr")
            own_row.insert(0, properties := OxmlElement("w:trPr"))
            properties.append(OxmlElement("w:tblHeader"))
        for own in line:
            (paragraph,) = cells[place].paragraphs
            if (span := int(own.get("colspan", 1))) > 1:
                cells[place].merge(cells[place + span - 1])
            paragraph.style, place = style, place + span
            layout = paragraph.paragraph_format
            layout.keep_with_next = (
                is_head or (len(lines) <= 25 and line is not lines[-1])
            ) or None
            layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT if "number" in own.classes else None
            layout.left_indent = Cm(0.4) if "within" in own.classes else None
            _add_text(paragraph, own, is_bold=is_head or (own is line[0] and _heads_a_group(line)))
    following = element.getparent().getnext()
    if following is None or "aside" not in following.classes:
        document.add_paragraph(style="Table Text")


def _heads_a_group(line: Any) -> bool:
    following = line.getnext()
    return (
        "further" not in line.classes and following is not None and "further" in following.classes
    )
