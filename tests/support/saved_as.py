"""The ways in which people and their programs save the same text."""

import re

# Each takes clean text and gives the bytes of a file that means the same.
ANY_TEXT = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-no-mark": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank-lines": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "upper-case": lambda text: text.upper().encode(),
    "code-page": lambda text: ("# Büro, 20°\n" + text).encode("cp1252"),
    "title": lambda text: ("Measured in room 4, by the window\n\n" + text).encode(),
    "fence": lambda text: f"```text\n{text}```\n".encode(),
}


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


ANY_TABLE = ANY_TEXT | {
    "decimal-commas": lambda text: european(text).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "tabs-and-decimal-commas": lambda text: european(text).replace(";", "\t").encode(),
    "sep-line": lambda text: ("sep=;\n" + european(text)).encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "trailing-separator": lambda text: (text.replace("\n", ",\n") + ",,,\n").encode(),
    "i-for-j": lambda text: text.replace("j", "i").encode(),
}
TYPESET = {"minus-sign": lambda text: text.replace("-", "\u2212").encode()}


def resave(source, folder, change):
    """Save `source` again, changed, under a path with spaces and accents."""
    target = folder / "mesures d'été (1)" / source.name
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(change(source.read_text(encoding="utf-8")))
    return target
