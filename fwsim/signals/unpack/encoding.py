"""From a file's bytes to its text."""

import codecs
import re
import unicodedata

from fwsim.errors import InputError
from fwsim.signals.keywords import option

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = frozenset(map(chr, range(32))) - set("\t\n\v\f\r\x1a\x1b")
_SNIFFED = 4096
# East Asian keyboards have digits and signs of their own.
_FULL_WIDTH = re.compile("[\uff01-\uff5e]+")


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text of the file `name`, and a note if its encoding had to be guessed.

    A byte-order mark outranks `encoding`. What is neither marked nor UTF-8 is taken as Windows-1252, in
    which digits and separators are the same as in every other Windows code page.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data[:_SNIFFED])
    note = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{name}: unknown encoding {known!r}") from None
    except UnicodeError as error:
        if known:
            where = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
            raise InputError(
                f"{name} is not valid {known}{where}; it is cut short, or in another encoding"
            ) from None
        text = data.decode("cp1252", errors="replace")
        note = f"not UTF-8, so read as Windows-1252; name another with {option('encoding', 'cp1250')}"
    # Loggers that lose power leave zeros at the end, and DOS programs a Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    head = text[:_SNIFFED]
    if sum(map(_CONTROL.__contains__, head)) > len(head) / 50:
        raise InputError(f"{name} is a binary file, not text")
    return text, note


def as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """As `decode`, but in the bytes that polars reads."""
    if not encoding and data.isascii() and b"\0" not in data and not data.endswith(b"\x1a"):
        decode(data[:_SNIFFED], name)  # ASCII needs no copy, only the check that it is text
        return data, None
    text, note = decode(data, name, encoding)
    narrow = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return narrow.encode(errors="replace"), note


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
