"""Alarms: what is wrong on a channel now. Like the join, they have no clock and no I/O. See docs/alarms.md."""

from .channel import ChannelAlarms

__all__ = ["ChannelAlarms"]
