"""Quality-driven control of an encoder. Like the join, it has no clock and no I/O. See docs/reference/control.md."""
