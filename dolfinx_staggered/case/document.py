"""The TOML document in a case file, however an editor saved it."""

import codecs
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.parallel import together

MAX_BYTES = 16 * 2**20

# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGE = "windows-1252"


def read_document(path: Path, comm: MPI.Comm) -> tuple[dict[str, Any], str]:
    """The tables of the file, and its text. Collective."""
    content = b""
    with together(comm):
        if comm.rank == 0:
            content = _read_bytes(path)
    content = comm.bcast(content)
    encoding = _encoding(content)
    try:
        # Other code pages use bytes that this one leaves out; in a comment they do no harm.
        text = content.decode(encoding, errors="replace" if encoding == _CODE_PAGE else "strict")
    except UnicodeDecodeError:
        raise InputError(f"The file is not valid {encoding} text. Save it as UTF-8.") from None
    document = _parse(text)
    if encoding == _CODE_PAGE and not repr(document).isascii():
        guess = f"{path} is not UTF-8, so its names were read as {_CODE_PAGE}."
        warnings.warn(f"{guess} If they come out wrong, save it as UTF-8.", stacklevel=1)
    return document, text


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the case file: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"A case file may have at most {MAX_BYTES // 2**20} MiB.")
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # TOML starts with an ASCII character, which UTF-16 pads with a zero byte.
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _CODE_PAGE
    return "utf-8"


def _parse(text: str) -> dict[str, Any]:
    lines = re.split(r"\r*\n|\r", text)
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError("Not valid TOML: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        message = f"Not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", message):
            line = lines[int(place[1]) - 1].strip()
            hint = " Write paths with forward slashes." if "\\" in line else ""
            raise InputError(f"{message}: {line[:80]!r}.{hint}") from None
        raise InputError(f"{message}.") from None
