"""The one place that decodes users' text files, and says where in them a fault lies.

A reader of TOML goes like this, and every ValueError then names the file and the line:

    table = read_toml(path)
    with naming(path):
        check_version(table)
        check_keys(table, ("version", "trials"))
        trials = setting(table, "trials", to_number, 100)
"""

import codecs
import itertools
import json
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.numbers import NUMBER, PLAIN, quoted, to_number
from dwchanest.model import checks, limits

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
# Twice what the largest scene takes. TOML is parsed slowly, so matrices belong in other files.
MAX_TOML_BYTES = 2**22

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOML_VERBATIM = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)"""
# A first line with no sign of TOML, unless it looks like a key and a value that lack their =.
_TOML_TITLE = re.compile(r"\s*(?!(?:[a-z.]+|\S*_\S*) *:? *\S* *\n)(\w[^=\[\n]*)\n")
_LONGEST_TITLE = 10_000
_REQUIRED: Any = object()


class FileError(ValueError):
    """A fault in a file, whose message names the file and, where known, the line."""

    def __init__(self, path: object, cause: object = None, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line else str(path)
        super().__init__(place if cause is None else f"{place}: {cause}")


def require_size(path: object, size: int, limit: int = limits.MAX_FILE_BYTES) -> None:
    """Refuse a file that is too large to be read whole."""
    if size > limit:
        raise FileError(
            path,
            f"it is over {limit // 2**20} MiB, the limit for this kind of file; "
            "check that it is the right file, or split it",
        )


def read_bytes(path: FilePath, limit: int = limits.MAX_FILE_BYTES) -> bytes:
    """Return a whole file, unless it has more than `limit` bytes."""
    source = as_path(path)
    require_size(source, source.stat().st_size, limit)
    with source.open("rb") as file:
        data = file.read() if source.is_file() else file.read(limit + 1)
    require_size(source, len(data), limit)
    return data


def read_text(path: FilePath, limit: int = limits.MAX_FILE_BYTES) -> str:
    """Return a file's text, whatever its encoding, with plain line ends."""
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, path: object) -> str:
    """Return the text in `data`, which came from `path`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess at a code page can only spoil a comment.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise FileError(path, "it is not text, or it is damaged; check that it is the right file")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise FileError(path, "the file is empty; save it again")
    return re.sub(r"(?m)^```[\w-]* *$", "", text) if "```" in text else text


def fold(name: str) -> str:
    """Return a key or keyword in lower case, with no space around it."""
    return name.translate(PLAIN).strip().lower()


def fold_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Return a dictionary whose keys are folded; two keys that fold alike are refused."""
    table = {}
    for key, value in pairs:
        if fold(key) in table:
            raise ValueError(f"{fold(key)} is given twice; keep one")
        table[fold(key)] = value
    return table


def parse_json(text: str, path: object) -> Iterator[tuple[int, Any]]:
    """Yield the line and value of each JSON value in `text`, below any title, with keys folded."""
    decoder = json.JSONDecoder(object_pairs_hook=fold_keys)
    between, line, start, end = re.compile(r"(?:\s+|//.*|#.*)*"), 1, 0, 0
    if title := re.match(r'[^{"]*\n(?=[ \t]*[\[{])', text[:_LONGEST_TITLE]):
        end = 0 if "[" in title[0] else title.end()
    while (gap := between.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            cause = f"this is not valid JSON at column {error.colno} ({error.msg})"
            raise FileError(path, cause, error.lineno) from None
        except (RecursionError, ValueError) as error:
            raise FileError(path, error, line) from None
        yield line, value


def read_toml(path: FilePath) -> dict[str, Any]:
    """Return a TOML file's table, with every key in lower case."""
    text = read_text(path, MAX_TOML_BYTES)
    with naming(path):
        try:
            return _folded(tomllib.loads(text))
        except tomllib.TOMLDecodeError:
            text = _mended(_without_title(path, text))
        try:
            return _folded(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise _syntax_error(path, text, str(error)) from None


def _folded(value: Any) -> Any:
    if isinstance(value, dict):
        return fold_keys((key, _folded(item)) for key, item in value.items())
    return [_folded(item) for item in value] if isinstance(value, list) else value


def _without_title(path: FilePath, text: str) -> str:
    title = _TOML_TITLE.match(text[:_LONGEST_TITLE])
    if title is None:
        return text
    message = f"{path}: {quoted(title[1])} is taken as a title; put # before it"
    warnings.warn(message, stacklevel=3)
    return text[: title.start(1)] + text[title.end(1) :]


def _mended(text: str) -> str:
    """Put right the slips that have one meaning: True, 2,5, .5, 1+2i and typographic marks."""
    parts = re.split(_TOML_VERBATIM, text)
    for index in range(0, len(parts), 2):
        part = parts[index].translate(PLAIN)
        part = re.sub(r"(?i)\b(true|false)\b", lambda word: word[0].lower(), part)
        part = re.sub(r"(?mi)(= *)([+-]?\d+,\d+(?:e[+-]?\d+)?)(?= *$)", r'\1"\2"', part)
        parts[index] = re.sub(rf"(?mi)([=\[,]\s*)({NUMBER})(?=\s*(?:[,\]}}]|$))", _quote, part)
    return "".join(parts)


def _quote(match: re.Match[str]) -> str:
    is_toml = re.fullmatch(r"(?i)[+-]?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?", match[2])
    return match[0] if is_toml else f'{match[1]}"{match[2]}"'


def _syntax_error(path: FilePath, text: str, message: str) -> FileError:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    line = min(int(place[1]), len(lines)) if place else len(lines)
    cause = (
        f"{quoted(lines[line - 1].strip())} is not valid TOML ({message.split(' (at')[0]}); "
        "write key = value, with words in quotes, no units, and # before a title or comment"
    )
    return FileError(path, cause, line)


@contextmanager
def naming(path: object, line: int | None = None) -> Iterator[None]:
    """Name the file in any ValueError; of a TOML file, also the line of the key at fault."""
    try:
        yield
    except FileError:
        raise
    except RecursionError:
        raise FileError(path, "its lists are nested too deeply", line) from None
    except OverflowError:
        raise FileError(path, "it holds a number that is too large", line) from None
    except ValueError as error:
        raise FileError(path, error, line or _line_of(path, error)) from None


@contextmanager
def under(key: str, occurrence: int = 0) -> Iterator[None]:
    """Tell `naming` that any ValueError is about this key, or about something within it.

    `occurrence` counts the tables of a list such as `[[path]]`, from 0.
    """
    try:
        yield
    except ValueError as error:
        vars(error)["keys"] = ((key, occurrence), *vars(error).get("keys", ()))
        raise


def _line_of(path: object, error: ValueError) -> int | None:
    """Find the keys that `under` noted, then those that the message starts with."""
    source = Path(str(path))
    if source.suffix.lower() != ".toml" or not source.is_file():
        return None
    text, found = re.sub("#.*", "", read_text(source)).translate(PLAIN), None
    words = re.findall(r"\w+", re.split(r" (?:is|has|holds|reaches) |[;:]", str(error))[0])
    for key, occurrence in (*vars(error).get("keys", ()), *((word, 0) for word in words)):
        pattern = re.compile(rf"""(?i)(?<![\w-]){re.escape(key)}["']? *[=.\]]""")
        matches = pattern.finditer(text, found.start() if found else 0)
        found = next(itertools.islice(matches, occurrence, None), found)
    return text.count("\n", 0, found.start()) + 1 if found else None


def check_keys(table: object, allowed: Iterable[str], what: str = "key") -> None:
    """Refuse anything but a table of `allowed` keys, and name the nearest to a misspelt one."""
    names = list(allowed)
    if not isinstance(table, Mapping):
        raise ValueError(f"found {quoted(table)}; give a table with keys from {', '.join(names)}")
    for key in table:
        with under(key):
            checks.one_of(what, key, names)


def check_version(
    table: Mapping[str, Any], key: str = "version", newest: int = FORMAT_VERSION
) -> None:
    """Refuse a file from a later release. A file with no version is of version 1."""
    version = checks.whole_number(key, setting(table, key, to_number, 1), 1)
    if version > newest:
        raise ValueError(
            f"{key} is {version}, but this release reads up to {newest}; upgrade gr-dwchanest"
        )


def setting(
    table: Mapping[str, Any],
    key: str,
    convert: Callable[[str, Any], Any],
    default: Any = _REQUIRED,
) -> Any:
    """Return `convert(key, table[key])`, or the default where there is one."""
    if key not in table:
        if default is _REQUIRED:
            raise ValueError(f"{key} is missing; add it")
        return default
    with under(key):
        return convert(key, table[key])


def to_word(name: str, value: object) -> str:
    """Return a keyword in lower case."""
    return fold(to_text(name, value))


def to_text(name: str, value: object) -> str:
    """Return a setting that must be text, such as a file name."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} is {quoted(value)}; give text in quotes")
    return value.strip()


def beside(folder: Path, name: str) -> Path:
    """Return the file that a file in `folder` names, as Windows or macOS would find it."""
    if (folder / name).exists():
        return folder / name
    wanted = folder / as_path(PureWindowsPath(name).as_posix())

    def spelling(path: Path) -> str:
        return unicodedata.normalize("NFC", path.name).casefold()

    alike = [path for path in wanted.parent.glob("*") if spelling(path) == spelling(wanted)]
    if len(alike) != 1:
        raise ValueError(f"there is no file {str(wanted)!r}; put it there, or correct the name")
    return alike[0]
