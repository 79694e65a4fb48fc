"""Text as editors, shells and spreadsheets save it."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from surrogate.errors import InputError

# Without a list, `µm` is taken for Chinese. Latin-1 decodes any byte, so other code pages only garble their labels.
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]  # These put a zero byte beside each digit.


def decode(content: bytes, name: str) -> str:
    """A table's text, with plain line ends and spaces."""
    # Tables are no prose, so none is turned down as a mess, and UTF-8 with a typeset minus is not outranked as one.
    matches = from_bytes(content, cp_isolation=_WIDE if b"\0" in content else _NARROW, threshold=math.inf)
    text = str(max(matches, key=lambda match: match.encoding.startswith("utf")))
    if "\0" in text:
        raise InputError(f"{name} is not text, or was cut short or damaged")
    # Joining files leaves byte-order marks inside, and old Windows programs end a file with Ctrl-Z.
    return re.sub("[\ufeff\u200b]", "", _plain(text)).rstrip("\x1a")


def read_text(path: Path) -> str:
    """A TOML file's text, which is UTF-8, with or without a byte-order mark."""
    try:
        return _plain(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file as UTF-8") from None


def _plain(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")
