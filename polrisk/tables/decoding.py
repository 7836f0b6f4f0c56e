"""A file's bytes, unpacked, and its text in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from polrisk.errors import TreeError, warn
from polrisk.tables.options import option
from polrisk.util.limits import limit, variable

HEAD_BYTES = 1 << 16
GZIP = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ("cp1250", "cp1251", "gbk", "cp932", "cp949", "cp850", "mac_roman")
WESTERN = re.compile("[\xa0-\xff€‘’“”–—…•‰ŠšŽžŒœ™]{1,2}")
UNDECODED = re.compile("[\udc80-\udcff]+")


class Content:
    """One file, read no further than is needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.head = file.read(HEAD_BYTES)
            self.is_plain = path.is_file() and not self.head.startswith(GZIP)
            """Whether polars can read the path itself: it is no pipe, and is not packed."""
            if not self.is_plain:
                self.data = _unpacked(self.head + file.read())
                self.head = self.data[:HEAD_BYTES]
            elif len(self.head) < HEAD_BYTES:
                self.data = self.head

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")

    @cached_property
    def data(self) -> bytes:
        return self.path.read_bytes()

    def text(self, encoding: str | None) -> str:
        """The whole text, without a byte-order mark, and with lone CRs as line ends."""
        text = _decoded(self.data, encoding, self.path).lstrip("\ufeff").removesuffix("\x1a")
        return text if "\n" in text[:HEAD_BYTES] else re.sub("\r\n?", "\n", text)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except TreeError as error:
        raise type(error)(*(f"{path}: {problem}" for problem in error.problems)) from None
    except OSError as error:
        raise TreeError(f"Cannot read {str(path)!r}: {error.strerror or error}.") from None


def check_unpacked(size: int) -> None:
    if size > (ceiling := limit("max_unpacked_bytes")):
        raise TreeError(
            f"It unpacks to more than the limit of {ceiling:,} bytes. If you trust the file, raise "
            f"the limit with {variable('max_unpacked_bytes')}."
        )


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(GZIP):
        return data
    import gzip
    import io
    import zlib

    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while chunk := file.read(1 << 22):
                check_unpacked(unpacked.tell() + len(chunk))
                unpacked.write(chunk)
    except (EOFError, OSError, zlib.error) as error:
        raise TreeError(f"The gzip data is damaged or cut short ({error}).") from None
    return unpacked.getvalue()


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zero bytes beside ASCII characters."""
    for mark, name in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    for name, zeros in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if zeros.count(0) > 0.7 * len(zeros):
            return name
    return None


def _decoded(data: bytes, encoding: str | None, path: Path) -> str:
    declared = encoding or wide_encoding(data)
    try:
        return data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared is None:
            return _as_western(data, path)
        line = data[: error.start].decode(declared, "replace").count("\n") + 1
        raise TreeError(
            f"The text on line {line} is not {declared}. Name the right encoding, such as "
            f"{option('encoding', 'cp1252')}, or save the file as UTF-8."
        ) from None


def _as_western(data: bytes, path: Path) -> str:
    """Read what is not UTF-8 as Windows-1252, if it looks like accents in a Latin text."""
    text = data.decode("utf-8", "surrogateescape")

    def western(run: re.Match[str]) -> str:
        letters = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        # Other scripts' code pages are valid UTF-8 here and there, by chance.
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if not WESTERN.fullmatch(letters) or max(around.lstrip("\ufeff"), default="") > "\u024f":
            raise TreeError(_unknown_code_page(data, text.count("\n", 0, run.start())))
        return letters

    result, first = UNDECODED.sub(western, text), UNDECODED.search(text)
    assert first is not None
    word = result[max(first.start() - 8, 0) : first.end() + 8]
    warn(
        f"{path} is not UTF-8, and was read as Western European text: {word!r}. Confirm or "
        f"correct that with {option('encoding', 'cp1252')}."
    )
    return result


def _unknown_code_page(data: bytes, row: int) -> str:
    word = max(re.findall(rb'[\x80-\xff][^\s,;"]*', data.split(b"\n", row + 1)[row]), key=len)
    readings = []
    for name in CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            readings.append(f"{word.decode(name)[:12]!r} in {name}")
    return (
        f"The text on line {row + 1} is not UTF-8, and the file does not name its encoding. "
        f"It reads {', '.join(readings)}. Name the encoding, such as "
        f"{option('encoding', 'cp1251')}, or save the file as UTF-8."
    )
