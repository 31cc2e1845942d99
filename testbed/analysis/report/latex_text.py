"""A user's text as LaTeX that plain pdflatex can set, with no package.

pylatexenc does the escaping. Its table also has commands that need a package or another font encoding, so only a part
of it is used. Any other character is spelt as its code point.
"""

from pylatexenc import latexencode

_USED_RANGES = (
    range(0x20, 0x180),  # ASCII, Latin-1 and Latin Extended-A
    range(0x3B1, 0x3CA),  # Greek small letters
    range(0x2013, 0x2015),  # Dashes
    range(0x2264, 0x2266),  # Less or equal, greater or equal
)
_NEEDING_A_PACKAGE = "«»ÐðÞþĐđŊŋŉĄąĘęĮįŲų"
"""The characters in those ranges whose commands plain LaTeX lacks."""
_OUR_SPELLINGS = {
    # LaTeX's default font has other signs in the places of these.
    "<": r"\textless",
    ">": r"\textgreater",
    "|": r"\textbar",
    "`": r"\`{}",
    # At the start of a table's row, these would be read as arguments of the line break before them.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    # An empty line would end a paragraph within a cell.
    "\n": " ",
    "\r": " ",
    # LaTeX takes these from a font that a small installation has only as Type 3, which publishers refuse.
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    "·": r"$\cdot$",
    "²": "$^2$",
    "³": "$^3$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    # These stand beside numbers.
    "†": r"$^\dagger$",
    "±": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
}


def _spellings() -> dict[int, str]:
    spellings = {}
    for code, latex in latexencode.get_builtin_uni2latex_dict().items():
        if any(code in each for each in _USED_RANGES) and chr(code) not in _NEEDING_A_PACKAGE:
            spellings[code] = latex
    return spellings | {ord(character): latex for character, latex in _OUR_SPELLINGS.items()}


def _code_point(character: str) -> str:
    if character.isspace():
        return " "
    return f"{{[}}U+{ord(character):04X}{{]}}"


_ENCODER = latexencode.UnicodeToLatexEncoder(
    conversion_rules=[
        latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, _spellings()),
        # The library would pass DEL on as it is, and LaTeX refuses it.
        latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, {0x7F: _code_point("\x7f")}),
    ],
    replacement_latex_protection="braces-after-macro",
    unknown_char_policy=_code_point,
    unknown_char_warning=False,
)


def latex_text(text: str) -> str:
    """Returns LaTeX that shows this text as it is."""
    latex: str = _ENCODER.unicode_to_latex(text)
    # Two hyphens would be set as one dash.
    return latex.replace("--", "-{}-")
