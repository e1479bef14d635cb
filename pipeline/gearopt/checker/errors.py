"""The two ways in which a check ends without a valid certificate."""

import zlib

# What a malformed certificate raises while it is read. It is rejected like any other.
MALFORMED = (LookupError, ValueError, TypeError, ArithmeticError, AttributeError, zlib.error)


class Rejected(Exception):
    """The certificate does not prove its claim."""


class Unchecked(Exception):
    """The check could not be finished. That says nothing about the proof."""


def malformed(error: Exception) -> Rejected:
    return Rejected(f"the certificate is malformed ({type(error).__name__}: {error})")
