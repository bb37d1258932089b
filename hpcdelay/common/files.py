"""Reading the files that users write, however their editor saved them."""

import codecs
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
_WORD_KEY = re.compile(r"\w*[^\W\x00-\x7f]\w*(?=\s*=)")
_MAX_WORD_KEYS = 1000


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        decoded = data.decode(_encoding(data))
    except (UnicodeDecodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", decoded.lstrip("\ufeff"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if len(data) > 1 and 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!(?i:utf))[\w-]+)", data)
    return declared[1].decode() if declared else "utf-8"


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
