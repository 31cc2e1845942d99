"""The ways in which spreadsheets and Windows save a table, for the tests of readers to try each."""

import re


def _with_semicolons(text):
    return re.sub(r"(?<![^;\n])(\d+)\.(\d+)(?![^;\n])", r"\1,\2", text.replace(",", ";"))


def _quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


SAVED_AS = {
    "plain": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": lambda text: _with_semicolons(text).encode(),
    "quoted": lambda text: _quoted(text).encode(),
    "with a title": lambda text: f"Exported\n\n{text}\n".encode(),
}


def each_saving(folder, text):
    """Yields the path of a table with commas, saved in each of those ways in turn."""
    for number, save in enumerate(SAVED_AS.values()):
        path = folder / f"table{number}.csv"
        path.write_bytes(save(text))
        yield path
