"""Bytes to text, in the encoding that the file marks or that its words make plain."""

import codecs
import re

from charset_normalizer import from_bytes

from twsf_xr.errors import TwsfError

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
_SAMPLE_LINES = 2000
# Below this, the detector has seen too little of any language for its choice to be trusted.
_LEAST_COHERENCE, _LEAST_LETTERS = 0.2, 20
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
# What other code pages turn into when they are read as Windows Western.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[a-z][À-ÞŒ]|[a-z][–—][a-z]|[ÐÝÞðýþŠšŽžŸ\ufffd¤¦¨¬¯¸ƒˆ˜†‡‰]"
    r"|[£¥¹³¼½¾¿¡±µ¶§‚„‹›][a-zß-ÿ]{2}|[a-z][£¥¹¼½¾¿¡±¶§‚„‹›]"
    r"|[Èì][a-z]|eò|(?<![A-Za-z])[À-ÿ][^\x00-\x7f\xa0](?![A-Za-z])"
)


def decoded(content: bytes, encoding: str | None, name: str) -> str:
    """``encoding`` is for content that has no byte-order mark and is not UTF-8."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = encoding or (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    if marked is None:
        try:
            return content.decode()
        except UnicodeDecodeError:
            marked = encoding or _code_page(content, name)
    try:
        return content.decode(marked)
    except LookupError as error:
        raise TwsfError(f"Unknown encoding {marked!r}. Use a name such as 'cp1252'.") from error
    except UnicodeError as error:
        raise TwsfError(
            f"{name} is not valid {marked} ({error}). Pass another encoding, or save it as UTF-8."
        ) from error


def _code_page(content: bytes, name: str) -> str:
    lines = [line for line in content.splitlines() if not line.isascii()]
    stray = next(line for line in lines if not _is_utf8(line))
    spread = [stray, *lines[:: len(lines) // _SAMPLE_LINES + 1]]
    # Digits and repeats would drown the few words that tell code pages apart.
    cells = dict.fromkeys(cell for line in spread for cell in re.split(rb'[,;\t"]', line))
    words = [cell for cell in cells if not cell.isascii()]
    sample = b" ".join(words)
    in_utf8 = sum(map(_is_utf8, words))
    if in_utf8 >= len(words) / 2:
        raise TwsfError(
            f"{name} is in UTF-8, but line {content.splitlines().index(stray) + 1} is in another "
            f"encoding: {stray[:60].decode(errors='replace')!r}. Type that line again."
        )
    if not in_utf8 and not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    enough = len(_NOT_ASCII.findall(sample)) >= _LEAST_LETTERS
    likely = [match for match in matches if match.coherence >= _LEAST_COHERENCE] or matches
    if enough and len(likely) == 1 and likely[0] is matches[0]:
        return likely[0].encoding
    guesses = [match.encoding for match in matches[:4]] or ["cp1252"]
    readings = ", ".join(f"{words[0][:40].decode(e, 'replace')!r} in {e}" for e in guesses)
    raise TwsfError(
        f"{name} is not in UTF-8, and its encoding is unclear: one cell reads {readings}. Pass "
        "the right one as encoding=..., or save the file as UTF-8."
    )


def _is_utf8(content: bytes) -> bool:
    return "\ufffd" not in content.decode(errors="replace")
