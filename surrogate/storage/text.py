"""Decoding text as editors, shells and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from surrogate.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNKNOWN = "\N{REPLACEMENT CHARACTER}"
_STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|(#.*)''')


def decode(content: bytes, name: str) -> str:
    """Text with plain line ends and spaces. A byte of some unnamed code page becomes U+FFFD, never a guess."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in (head := content[:200]):  # UTF-16 without a mark has a zero beside each letter.
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
        if 4 * head.count(0) < len(head) or len(content) % 2:
            encoding = None
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "replace")
    except UnicodeDecodeError:
        raise InputError(f"{name} is not text, or is {encoding} text that was cut short or damaged") from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{name}, line {_line(text, text.index(chr(0)))}: a zero byte, so this is not a text file")
    # Joining files leaves byte-order marks inside, and old Windows programs end a file with Ctrl-Z.
    return re.sub("[\ufeff\u200b]", "", re.sub("[\u00a0\u202f]", " ", text)).rstrip("\x1a")


def read_text(path: Path) -> str:
    """A TOML file's text. Only its comments may hold characters that cannot be decoded."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    text = decode(content, str(path))
    code = _STRING_OR_COMMENT.sub(lambda match: "" if match[1] else match[0], text)
    if _UNKNOWN in code:
        line = _line(code, code.index(_UNKNOWN))
        raise InputError(f"{path}, line {line}: a character is in an unknown code page; save the file as UTF-8")
    return text


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
