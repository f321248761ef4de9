"""Decodes text as editors save it."""

import codecs


def decode(text: bytes) -> str:
    """Text in UTF-16, in UTF-8 or, failing that, in the Western Windows code page."""
    if encoding := wide_encoding(text):
        return text.decode(encoding)
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def wide_encoding(text: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a file is in, if any."""
    if text.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # A mesh file starts with an ASCII character, which UTF-16 pads with a zero byte.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(text[:2].find(0))
