"""Seeded random damage to a file."""


def damaged(data, rng, *, digits_too=True):
    """The file's new content, or None if it is gone."""
    at = rng.randrange(len(data) + 1)
    digits = [index for index, byte in enumerate(data) if chr(byte) in "0123456789"] or [0]
    digit = rng.choice(digits)
    return rng.choice(
        [
            None,
            b"",
            data[:at],
            data[at:],
            data + rng.randbytes(300),
            data[:at] + rng.randbytes(20) + data[at + 20 :],
            data[:at] + bytes(500) + data[at + 500 :],
            data[:digit] + str(rng.randrange(10)).encode() + data[digit + 1 :]
            if digits_too
            else data[:digit],
            data.replace(b": ", b":"),
        ]
    )
