"""The join run again over a recorded log, into tables of its own. See docs/replay.md."""
