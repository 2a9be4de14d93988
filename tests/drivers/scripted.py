"""A link that is the exact list of bytes sent and received."""

import binascii
import time


def line(text):
    return f"{text}*{binascii.crc_hqx(text.encode(), 0xFFFF):04X}\n".encode()


# For a board with two 6-bit channels of each part.
WRONG_LINES = [
    (b"05 SET 0000 0000*0000\n", line("05 ERR CRC")),
    (line("06 SET 0040 0000"), line("06 ERR RANGE")),
    (line("07 SET 00 0000"), line("07 ERR SYNTAX")),
    (line("08 SET 0000 0000 00"), line("08 ERR SYNTAX")),
    (line("09 JUMP"), line("09 ERR SYNTAX")),
    (b"noise\n", line("00 ERR SYNTAX")),
]


class Scripted:
    """Replies come one byte at a time, as they may on a real line."""

    def __init__(self, *exchanges):
        self.left, self._arrived = list(exchanges), b""

    def open(self):
        self._arrived = b""

    def close(self):
        self._arrived = b""

    def write(self, data):
        expected, reply = self.left.pop(0)
        assert data == expected
        self._arrived += reply

    def read(self, timeout_s):
        if not self._arrived:
            time.sleep(timeout_s)
        first, self._arrived = self._arrived[:1], self._arrived[1:]
        return first
