"""Text and tables in LaTeX, with no package."""

import re
import unicodedata
from itertools import groupby
from math import ceil

from reports.tables.table import Cell, TextTable
from reports.wording import MISSING

_GREEK = (
    "α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ϑ vartheta ι iota κ kappa "
    "λ lambda μ mu µ mu ν nu ξ xi π pi ρ rho σ sigma τ tau υ upsilon φ varphi χ chi ψ psi ω omega "
    "Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Φ Phi Ψ Psi Ω Omega"
)
_SIGNS = "∞ infty ± pm ≥ geq ≤ leq × times · cdot ≈ approx → to"
_SPELLINGS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {sign: f"$\\{name}$" for sign, name in re.findall(r"(\S) (\w+)", f"{_GREEK} {_SIGNS}")}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "−": "$-$",
        "–": "--",
        "°": r"$^\circ$",
        "²": "$^2$",
        "³": "$^3$",
    }
)
_LETTERS = "ßæÆœŒøØłŁ‘’“”—…"
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
"""With `_LETTERS`, what LaTeX's default font encoding has beyond ASCII."""

_JOINTS = re.compile(r"[_/\\=,)\]^~#&$]|\.(?!\d)|[^\x00-\u036f−≥]")
"""After these a name may go on in the next line."""
_LONGEST_WORD, _SYLLABLE = 11, 5
_NARROW, _WIDE, _LEAST_WIDE_POINTS = 3, 5, 340
"""The columns of values that fit in one column of two, and across a page."""


def escaped(text: str) -> str:
    """As text. pdfLaTeX prints the code point of a character that it has no letter for."""
    parts = re.split("(?<=-)(?=-)", _plain(text))  # TeX would join hyphens into a dash.
    return "{}".join("".join(map(_character, part)) for part in parts)


def _plain(text: str) -> str:
    shown = (" " if unicodedata.category(character) == "Cc" else character for character in text)
    return " ".join(unicodedata.normalize("NFC", "".join(shown)).split())


def _character(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    parts = unicodedata.normalize("NFD", character)
    if character.isascii() or character in _LETTERS or _ACCENTED.fullmatch(parts):
        return character
    code = f"U+{ord(character):04X}"
    if not character.isprintable():
        return code
    return rf"\ifdefined\Umathcode{{}}{character}\else{{}}{code}\fi{{}}"


def latex(table: TextTable) -> str:
    """A `tabular` under its caption as a comment. With graphicx, it shrinks to fit the line."""

    def spelled(cell: Cell) -> str:
        text = rf"\textbf{{{escaped(cell.text)}}}" if cell.tone == "best" else escaped(cell.text)
        if not cell.note:
            return text
        return rf"\shortstack[l]{{{text}\\{{\scriptsize {escaped(cell.note)}}}}}"

    header, *rows = (rf"{' & '.join(map(spelled, row))} \\" for row in (table.header, *table.rows))
    lines = [
        f"% {escaped(table.caption)}",
        rf"\noindent\begingroup\setbox0=\hbox{{\begin{{tabular}}{{{'l' * len(table.header)}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}}%",
        r"\ifdefined\resizebox\ifdim\wd0>\linewidth",
        r"\setbox0=\hbox{\resizebox{\linewidth}{!}{\box0}}\fi\fi",
        r"\box0\endgroup",
    ]
    return "\n".join([*lines, ""])


def fitted_latex(table: TextTable) -> str:
    """A table that fits the width it is set in, with its caption as a note beneath.

    Its first column titles a block of rows, and its second names a row. Columns that do not fit go
    on below, so with many the file has a layout for each of two widths, and TeX chooses.
    """
    body = _bands(table, _NARROW)
    if len(table.header) - 2 > _NARROW:
        wide = _bands(table, _WIDE)
        body = [rf"\ifdim\linewidth<{_LEAST_WIDE_POINTS}pt", *body, r"\else", *wide, r"\fi"]
    lines = [
        r"% \input this file, in a table or table* environment if it is to float.",
        r"\par\smallskip\begingroup\footnotesize\setlength{\tabcolsep}{2pt}\centering",
        *body,
        rf"\raggedright\scriptsize {escaped(table.caption)}\par",
        r"\endgroup",
    ]
    return "\n".join([*lines, ""])


def _bands(table: TextTable, most: int) -> list[str]:
    """A `tabular` for each block of rows and each run of columns that have something in it."""
    lines = []
    for name, group in groupby(table.rows, lambda row: row[0].text):
        title, block = escaped(f"{table.header[0].text} {name}"), list(group)
        filled = [
            place
            for place in range(2, len(table.header))
            if any(row[place] != Cell(MISSING) for row in block)
        ]
        even = ceil(len(filled) / ceil(len(filled) / most)) if filled else most
        for first in range(0, len(filled), even):
            places = [1, *filled[first : first + even]]
            share = int(1000 / (max(min(len(table.header) - 2, most), 2) + 1)) / 1000
            column = rf"p{{\dimexpr{share}\linewidth-2\tabcolsep}}"
            header, *rows = (
                " & ".join(_paragraph(row[place]) for place in places) + r" \tabularnewline"
                for row in (table.header, *block)
            )
            lines += [
                rf"\begin{{tabular}}{{*{{{len(places)}}}{{{column}}}}}",
                rf"\multicolumn{{{len(places)}}}{{l}}{{\emph{{{title}}}}} \\",
                *(r"\hline", header, r"\hline", *rows, r"\hline"),
                r"\end{tabular}\par\medskip",
            ]
    return lines


def _paragraph(cell: Cell) -> str:
    text = _breakable(cell.text)
    text = rf"\textbf{{\boldmath {text}}}" if cell.tone == "best" else text
    notes = [rf"\par\scriptsize {_breakable(note)}" for note in cell.note.split("; ") if note]
    return rf"\raggedright\rule{{0pt}}{{2.6ex}}{text}{''.join(notes)}"


def _breakable(text: str) -> str:
    """As text that a narrow column can hold. TeX hyphenates a word only after a space."""

    def piece(part: str) -> str:
        if len(part) <= _LONGEST_WORD or re.fullmatch(r"[\d.–]+", part):
            return escaped(part)
        return r"\-".join(
            escaped(part[at : at + _SYLLABLE]) for at in range(0, len(part), _SYLLABLE)
        )

    def word(whole: str) -> str:
        parts = _JOINTS.sub(lambda joint: joint[0] + " ", whole).split()
        return r"\hspace{0pt}".join(map(piece, parts))

    words = " ".join(map(word, _plain(text).split()))
    return words if not re.search(r"[^\W\d]{8}", text) else rf"\hspace{{0pt}}{words}"
