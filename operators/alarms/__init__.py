"""Alarms: what is wrong on a channel now. They have no clock and no I/O. See docs/reference/alarms.md."""

from .channel import ChannelAlarms

__all__ = ["ChannelAlarms"]
