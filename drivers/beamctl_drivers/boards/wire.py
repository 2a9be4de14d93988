"""The lines of the `beamctl` board protocol. No input or output."""

import binascii
import re

from beamctl_drivers.boards.board import Codes

UNREADABLE_TAG = "00"
_FIELD = re.compile(r"-|(?:[0-9A-F]{2})+")
_TAG = re.compile(r"[0-9A-F]{2}(?= )")


def framed(tag: str, body: str) -> bytes:
    text = f"{tag} {body}".encode("latin-1")
    return b"%s*%04X\n" % (text, binascii.crc_hqx(text, 0xFFFF))


def tag_of(line: str) -> str | None:
    found = _TAG.match(line)
    return found[0] if found else None


def words_of(line: str) -> list[str] | None:
    """The words between the tag and the checksum, or None if the checksum is wrong."""
    text, _, crc = line.rpartition("*")
    return (
        text.split(" ")[1:]
        if crc == f"{binascii.crc_hqx(text.encode('latin-1'), 0xFFFF):04X}"
        else None
    )


def packed(codes: Codes) -> str:
    return " ".join(bytes(part).hex().upper() or "-" for part in codes)


def unpacked(words: list[str], attenuators: int, phase_shifters: int) -> Codes | None:
    """None unless the words are two fields with those numbers of channels."""
    if len(words) != 2 or not all(map(_FIELD.fullmatch, words)):
        return None
    codes = Codes(*(tuple(bytes.fromhex(word.strip("-"))) for word in words))
    return (
        codes
        if (len(codes.attenuators), len(codes.phases)) == (attenuators, phase_shifters)
        else None
    )
