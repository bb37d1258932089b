"""Reading the files that users write, however their editor saved them."""

import codecs
import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from hpcdelay.common.errors import InputError

MAX_BYTES = 20 * 2**20

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = {b"PK\x03\x04": "a zip or COMBINE archive", b"\x1f\x8b": "a gzip archive"}
_WORD_KEY = re.compile(r"\w*[^\W\x00-\x7f]\w*(?=\s*=)")
_MAX_WORD_KEYS = 1000


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, or of XML in any encoding, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_BYTES >> 20} MiB")
    for mark, kind in _ARCHIVES.items():
        if data.startswith(mark):
            raise InputError(f"{path}: it is {kind}, not text; unpack it first")
    try:
        decoded = _decoded(data)
    except (UnicodeDecodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", decoded.lstrip("\ufeff"))


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if len(data) > 1 and 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.lstrip().startswith(b"<"):
        return data.decode()
    # Editors save XML in one encoding and leave it declaring another. SBML's ids are ASCII, so no formula is at stake.
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']((?!(?i:utf|ucs|unicode))[\w-]+)", data)
    for encoding in [declared[1].decode(), "utf-8"] if declared else ["utf-8"]:
        with contextlib.suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    return data.decode("cp1252", errors="replace")


def parse_toml(written: str, origin: str) -> dict[str, Any]:
    """Parse TOML, and forgive what TOML 1.0 forbids but people write: a bare key such as τ."""
    lines = written.replace("\u00a0", " ").split("\n")
    for _ in range(_MAX_WORD_KEYS):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise InputError(f"{origin}: its brackets are nested too deeply") from None
        except ValueError as error:
            place = re.search(r"at line (\d+), column (\d+)", str(error))
            if not place:
                raise InputError(f"{origin}: not valid TOML: {error}") from None
            row, column = int(place[1]) - 1, int(place[2]) - 1
            line = lines[row]
            key = next((key for key in _WORD_KEY.finditer(line) if key.start() <= column < key.end()), None)
            if not key:
                hint = "; use straight quotes" if re.search("[“”‘’]", line) else ""
                raise InputError(f"{origin}: not valid TOML: {error}: {line.strip()[:80]}{hint}") from None
            lines[row] = f'{line[: key.start()]}"{key[0]}"{line[key.end() :]}'
    raise InputError(f"{origin}: more than {_MAX_WORD_KEYS} keys with letters outside ASCII need quotes")
