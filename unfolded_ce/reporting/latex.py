"""Tables as LaTeX, for the package booktabs."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from pylatexenc.latexencode import UnicodeToLatexEncoder

SPECIAL = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    **{letter: f"{{{letter}}}" for letter in "[*"},  # which the end of a row would take as its own
    "\N{MINUS SIGN}": "$-$",
}
# The accents and letters that LaTeX has in any document. It has the second kind only in T1 fonts.
EVERYWHERE = re.compile(r"\\([\"'`^~=.]|[bcdHruv]\{|(ss|ae|AE|oe|OE|aa|AA|[oOlLij])$)")
ONLY_IN_T1 = re.compile(r"\\(k\{|(dh|DH|th|TH|ng|NG|dj|DJ)$|guil|quote\w*base)")
TO_LATEX = UnicodeToLatexEncoder(
    replacement_latex_protection="none", unknown_char_policy="ignore", unknown_char_warning=False
)
TEXT_COLUMNS = ("Method",)  # which may hold a user's words
NUMBER = re.compile(r"(?<![\w.])(-?)(inf\b|\d+(?:\.\d+)?)(?:e([-+]?\d+))?(?![a-zA-Z\d])")
UNIT = re.compile(r",? (dBm|dB|mW|W|Gb/s|(?<=rate )bits)$")
HEADING_LETTERS = 14  # in a line; a longer heading is stacked, to keep the table narrow
# In points, as IEEEtran has them: one column and two, a wide letter at 8 points, and a gutter.
COLUMN, PAGE, LETTER, GUTTER = 252, 516, 4.3, 8
LONGEST_LABEL = 34  # letters; a longer one goes on several lines


def _letter(letter: str) -> str:
    """What the document cannot set is printed as its code, so no label stops LaTeX."""
    if letter in SPECIAL or letter.isascii():
        return SPECIAL.get(letter, letter if letter.isprintable() or letter == "\n" else " ")
    code = TO_LATEX.unicode_to_latex(letter)
    if ONLY_IN_T1.match(code):
        return rf"{{\fontencoding{{T1}}\selectfont {letter}}}"
    if EVERYWHERE.match(code):
        return letter
    # LuaLaTeX and XeLaTeX, which have \Umathcode, take any letter.
    as_it_is = rf"\ifdefined\Umathcode {letter}\else[U+{ord(letter):04X}]\fi"
    if symbol := re.fullmatch(r"\\ensuremath\{(\\[a-zA-Z]+)\}|(\\text[a-z]+)", code):
        return rf"{{\ifdefined{symbol[1] or symbol[2]}{code}\else{as_it_is}\fi}}"
    return code if code and "\\" not in code else f"{{{as_it_is}}}"


def escaped(text: str) -> str:
    """LaTeX that prints this text."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _number(found: re.Match[str]) -> str:
    sign, digits, exponent = found.groups()
    digits = r"\infty" if digits == "inf" else digits
    if exponent is None:
        return f"${sign}{digits}$"
    factor = "" if digits == "1" else rf"{digits}\times"
    return f"${sign}{factor}10^{{{int(exponent)}}}$"


def _figures(cell: str) -> str:
    """One of our own cells, with its numbers as mathematics."""
    if cell == "-":
        return "--"
    text = NUMBER.sub(_number, escaped(cell.removeprefix("~"))).replace("+/-", r"$\pm$")
    return r"$\approx$" * cell.startswith("~") + text


def _heading_lines(text: str) -> list[str]:
    text = "Precoder" if text == "Method" else UNIT.sub(r" (\1)", text)
    return textwrap.wrap(text, HEADING_LETTERS, break_long_words=False)


def _heading(text: str, alignment: str) -> str:
    lines = [*map(escaped, _heading_lines(text))]
    stacked = r"\\".join(lines)
    return stacked if len(lines) == 1 else rf"\shortstack[{alignment}]{{{stacked}}}"


def _width(column: Sequence[str]) -> float:
    """A generous guess in points. Capitals, codes and powers of ten take more than a letter."""
    heading, *cells = column
    if heading in TEXT_COLUMNS:
        lines = [line for cell in cells for line in textwrap.wrap(cell, LONGEST_LABEL)]
        codes = (7 * escaped(line).count("[U+") + sum(map(str.isupper, line)) for line in lines)
        letters = [len(line) + more for line, more in zip(lines, codes, strict=True)]
    else:
        letters = [len(cell) + 3 * len(re.findall(r"\de[-+]?\d", cell)) for cell in cells]
    return LETTER * max(*letters, *map(len, _heading_lines(heading))) + GUTTER


def _tabular(columns: Sequence[Sequence[str]]) -> list[str]:
    headings, *rows = zip(*columns, strict=True)
    is_text = [heading in TEXT_COLUMNS for heading in headings]
    alignments = ["l" if each else "r" for each in is_text]

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(text: str, is_words: bool) -> str:
        if not is_words:
            return _figures(text)
        lines = [*map(escaped, textwrap.wrap(" ".join(text.split()), LONGEST_LABEL))]
        stacked = r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(lines) + r"\end{tabular}"
        return stacked if len(lines) > 1 else "".join(lines)

    return [
        rf"\begin{{tabular}}{{{''.join(alignments)}}}",
        r"\toprule",
        line([*map(_heading, headings, alignments)]),
        r"\midrule",
        *(line([*map(cell, row, is_text)]) for row in rows),
        r"\bottomrule",
        r"\end{tabular}%",
    ]


def as_latex(table: Sequence[Sequence[str]], remark: str = "") -> str:
    """A tabular at 8 points, to which a paper adds its own table environment and caption.

    What is wider than two columns goes on in a second tabular, with the rows' names again. The
    `remark` becomes a comment, for the caption.
    """
    columns = [*zip(*table, strict=True)]
    named = table[0].index("Method") + 1 if "Method" in table[0] else 1
    parts = [columns[:named]]
    for column in columns[named:]:
        if len(parts[-1]) > named and sum(map(_width, [*parts[-1], column])) > PAGE:
            parts.append(columns[:named])
        parts[-1].append(column)

    widest = max(sum(map(_width, part)) for part in parts)
    fits = "one column, in table" if widest <= COLUMN else "two columns, in table*"
    lines = [
        rf"% It needs \usepackage{{booktabs}}, and fits {fits}.",
        *(f"% {line}" for line in textwrap.wrap(" ".join(remark.split()), 98)),
        rf"{{\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{GUTTER // 2}pt}}%",
        *_tabular(parts[0]),
        *(line for part in parts[1:] for line in (r"\par\medskip", *_tabular(part))),
        "}%",
    ]
    return "\n".join(lines) + "\n"
