"""Text as UTF-8, from the encoding that the file marks or that its words make plain."""

import codecs
import re
from collections.abc import Iterator
from io import BytesIO

from charset_normalizer import from_bytes

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1258), 874, 932, 949)] + [
    "gb18030",
    "big5",
    "mac_roman",
]
_SAMPLE_LINES, _BLOCK = 2000, 2**20
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
# Below this, the detector has seen too little of any language for its choice to be trusted.
_LEAST_COHERENCE, _LEAST_LETTERS = 0.2, 20
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
# What other code pages turn into when they are read as Windows Western.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[a-z][À-ÞŒ]|[a-z][–—][a-z]|[ÐÝÞðýþŠšŽžŸ\ufffd¤¦¨¬¯¸ƒˆ˜†‡‰]"
    r"|[£¥¹³¼½¾¿¡±µ¶§‚„‹›][a-zß-ÿ]{2}|[a-z][£¥¹¼½¾¿¡±¶§‚„‹›]"
    r"|[Èì][a-z]|eò|(?<![A-Za-z])[À-ÿ][^\x00-\x7f\xa0](?![A-Za-z])"
)


def in_utf8(content: bytes, source: Source) -> bytes:
    """The encoding that was given is for content that has no byte-order mark and is not UTF-8."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = source.encoding or (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    if marked is None:
        if _is_utf8(content):
            return _text_only(content, source)
        marked = source.encoding or _code_page(_text_only(content, source), source)
    converted = BytesIO()
    try:
        b"a".decode(marked, "ignore")  # refuses a codec that is not for text
        for text in codecs.iterdecode(_blocks(content), marked):
            converted.write(text.encode())
    except LookupError as error:
        raise TwsfError(f"Unknown encoding {marked!r}. Use a name such as 'cp1252'.") from error
    except UnicodeError as error:
        _text_only(content, source)
        advice = "" if content.startswith(tuple(_MARKS)) else source.or_pass("encoding", "its own")
        raise TwsfError(
            f"{source.name} is not valid {marked}: {getattr(error, 'reason', error)}. Save it "
            f"again as UTF-8.{advice}"
        ) from error
    return _text_only(converted.getvalue(), source)


def _text_only(content: bytes, source: Source) -> bytes:
    head = content[:1000]
    if len(_CONTROL.findall(head.replace((source.sep or ",").encode(), b""))) > 3:
        raise TwsfError(
            f"{source.name} is not text, nor a workbook, nor Stata, Parquet or Feather. Save it "
            "as one of those, or load it in Python and use from_frame."
        )
    return content


def _blocks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK))


def _code_page(content: bytes, source: Source) -> str:
    name, step = source.name, content.count(b"\n") // (50 * _SAMPLE_LINES) + 1
    lines, stray, row = [], b"", 0
    for number, line in enumerate(BytesIO(content) if b"\n" in content else content.split(b"\r")):
        if not line.isascii():
            if not stray and not _is_utf8(line):
                stray, row = line.strip(), number + 1
            if number % step == 0:
                lines.append(line.strip())
    spread = [stray, *lines[:: len(lines) // _SAMPLE_LINES + 1]]
    # Digits and repeats would drown the few words that tell code pages apart.
    cells = dict.fromkeys(cell for line in spread for cell in re.split(rb'[,;\t"]', line))
    words = [cell for cell in cells if not cell.isascii()]
    sample = b" ".join(words)
    valid = sum(map(_is_utf8, words))
    if valid >= len(words) / 2:
        raise TwsfError(
            f"{name} is in UTF-8, but line {row} is in another "
            f"encoding: {stray[:60].decode(errors='replace')!r}. Type that line again."
        )
    if not valid and not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    enough = len(_NOT_ASCII.findall(sample)) >= _LEAST_LETTERS
    likely = [match for match in matches if match.coherence >= _LEAST_COHERENCE] or matches
    if enough and len(likely) == 1 and likely[0] is matches[0]:
        return likely[0].encoding
    guesses = [match.encoding for match in matches[:4]] or ["cp1252"]
    readings = ", ".join(f"{words[0][:40].decode(e, 'replace')!r} in {e}" for e in guesses)
    raise TwsfError(
        f"{name} is not in UTF-8, and its encoding is unclear: one cell reads {readings}. Save "
        "the file as UTF-8." + source.or_pass("encoding", f"as in encoding={guesses[0]!r}")
    )


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or all(codecs.iterdecode(_blocks(content), "utf-8"))
    except UnicodeDecodeError:
        return False
