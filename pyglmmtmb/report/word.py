"""The report as a Word file, with Word's own headings, tables and numbered captions."""

from __future__ import annotations

import datetime
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Emu, Inches, Mm, Pt, RGBColor

from .blocks import Block, Paper

# The text fits both A4 and US Letter. Sizes are in inches.
WIDTH, TALLEST = 6.5, 8.0
# A table of more rows may run over a page's end.
UNBROKEN_ROWS = 25
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_RULE = '<w:{} w:val="single" w:sz="{}" w:color="{}"/>'
_TABLE_STYLE = f"""<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="Results">
  <w:name w:val="Results"/><w:basedOn w:val="TableNormal"/>
  <w:tblPr>
    <w:tblBorders>{_RULE.format("top", 8, "000000")}{_RULE.format("bottom", 8, "000000")}
      {_RULE.format("insideH", 2, "DDDDDD")}</w:tblBorders>
    <w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
    <w:tcPr><w:tcBorders>{_RULE.format("bottom", 4, "000000")}</w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>"""


def word_file(paper: Paper) -> bytes:
    writer = _Writer(paper)
    for title, blocks in paper.sections.items():
        writer.paragraph(title, "Heading 1")
        for block in blocks:
            writer.add(block)
    buffer = io.BytesIO()
    writer.document.save(buffer)
    return buffer.getvalue()


def _text(text: object) -> str:
    """XML cannot hold a control character, so it is spelt out."""
    return _NOT_XML.sub(lambda found: ascii(found[0]).strip("'"), str(text))


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _field(paragraph: Any, instruction: str, value: str) -> None:
    """A field that shows `value` until Word works it out again."""
    field = _element("fldSimple", instr=f" {instruction} ")
    paragraph._p.append(field)
    field.append(paragraph.add_run(value)._r)


def _blank_document() -> Any:
    document = docx.Document()
    section, styles = document.sections[0], document.styles
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Emu((Mm(210) - Inches(WIDTH)) // 2)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _field(footer, "PAGE", "1")
    styles.element.append(parse_xml(_TABLE_STYLE))
    styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
    for name, size, space in (("Cell", 8.5, 1), ("Number", 8.5, 1), ("Code", 7.5, 0)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(size)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(space)
        style.paragraph_format.line_spacing = 1
    styles["Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Code"].font.name = "Courier New"
    caption = styles["Caption"]
    caption.font.bold, caption.font.color.rgb = False, RGBColor(0, 0, 0)
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(8), Pt(6)
    # The template's picture of itself, and its claim to be from an old Word.
    package = document.part.package
    for key in [key for key, rel in package.rels.items() if rel.reltype.endswith("thumbnail")]:
        del package.rels[key]
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    return document


def _widths(rows: Sequence[Sequence[str]]) -> list[float]:
    """Columns as wide as their text. If that is too wide, sentences wrap before words break."""
    columns = list(zip(*rows, strict=True))
    whole = np.array([max(map(len, column)) for column in columns])
    words = np.array([max(len(w) for cell in c for w in cell.split() or [""]) for c in columns])
    most, least = (0.12 + 0.07 * size for size in (whole, np.minimum(words, 24)))
    if most.sum() <= WIDTH:
        return list(most)
    if least.sum() >= WIDTH:
        return list(least * WIDTH / least.sum())
    wish = np.minimum(most, WIDTH) - least
    return list(least + wish * (WIDTH - least.sum()) / wish.sum())


class _Writer:
    def __init__(self, paper: Paper) -> None:
        self.document, self.simulated = _blank_document(), paper.simulated
        self.numbers: Counter[str] = Counter()
        # python-docx looks through every style each time that one is set by name.
        self.styles = {style.name: style.style_id for style in self.document.styles}
        about = self.document.core_properties
        about.title, about.comments = _text(paper.title)[:255], ""
        about.author = about.last_modified_by = "pyglmmtmb"
        about.created = about.modified = datetime.datetime.now(datetime.UTC)
        self.paragraph(paper.title, "Title")
        self.paragraph(f"Made on {paper.date} with pyglmmtmb")
        for _, strong, rest in paper.banners:
            self.paragraph("").add_run(f"{strong} {rest}".strip()).bold = True

    def paragraph(self, text: str, style: str = "Normal", into: Any = None) -> Any:
        paragraph = self.document.add_paragraph() if into is None else into
        paragraph._p.style = self.styles[style]
        if text:
            paragraph.add_run(_text(text))
        return paragraph

    def add(self, block: Block) -> None:
        if block.kind == "figure":
            self.figure(block)
        elif block.kind == "table":
            self.caption("Table", block.caption).paragraph_format.keep_with_next = True
            head, numeric = block.extra["head"], block.extra["numeric"]
            if sum(_widths([head, *block.body])) > WIDTH - 0.01:
                # Over a column of numbers, a long name may then wrap.
                pairs = zip(head, numeric, strict=True)
                head = [name.replace("_", " ") if number else name for name, number in pairs]
            self.table([head, *block.body], numeric)
        elif block.kind == "facts":
            self.facts(block.body)
        elif block.kind == "notes":
            for note in block.body:
                self.paragraph(note, "List Bullet")
        elif block.kind == "code":
            for line in block.body.split("\n"):
                self.paragraph(line, "Code")
        else:
            self.paragraph(block.body, "Heading 2" if block.kind == "heading" else "Normal")

    def caption(self, kind: str, text: str) -> Any:
        self.numbers[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "Caption")
        _field(paragraph, rf"SEQ {kind} \* ARABIC", str(self.numbers[kind]))
        paragraph.add_run(f". {_text(text)}")
        return paragraph

    def figure(self, block: Block) -> None:
        width, height = block.extra["size"]
        paragraph = self.paragraph("")
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(0)
        scale = min(0.85, WIDTH / width, TALLEST / height)
        picture = paragraph.add_run().add_picture(
            io.BytesIO(block.body["png"]), Inches(width * scale)
        )
        picture._inline.docPr.set("descr", _text(block.caption))
        self.caption("Figure", block.caption + " Simulated data." * self.simulated)

    def facts(self, facts: Mapping[str, str]) -> None:
        self.table(list(facts.items()), [False, False], headed=False)

    def table(
        self, rows: Sequence[Sequence[str]], numeric: Sequence[bool], *, headed: bool = True
    ) -> None:
        table = self.document.add_table(0, len(numeric), "Results" if headed else None)
        table.autofit = False
        for column, width in zip(table.columns, _widths(rows), strict=True):
            column.width = Inches(width)
        for at, texts in enumerate(rows):
            row = table.add_row()
            row._tr.get_or_add_trPr().append(_element("cantSplit"))
            if headed and at == 0:
                row._tr.trPr.append(_element("tblHeader"))
            for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                style = "Number" if numeric[place] else "Cell"
                paragraph = self.paragraph(text, style, cell.paragraphs[0])
                if at < len(rows) - 1 and (at == 0 or len(rows) <= UNBROKEN_ROWS):
                    paragraph.paragraph_format.keep_with_next = True
                if text in ("warn", "fail") or (text and not headed and place == 0):
                    paragraph.runs[0].bold = True
        # Word joins tables that have no paragraph between them.
        self.paragraph("", "Cell")
