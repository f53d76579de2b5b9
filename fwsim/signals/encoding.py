"""`decode`, where the loader of scenarios imports it."""

from fwsim.signals.unpack.encoding import decode

__all__ = ["decode"]
