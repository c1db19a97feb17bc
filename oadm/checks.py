"""The checks behind oadm's own error messages, for the settings of your algorithm or experiment."""

from oadm._support.checks import count, memory, number

__all__ = ["count", "memory", "number"]
