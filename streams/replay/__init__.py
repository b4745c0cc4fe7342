"""`replay`: runs the join again over a recorded log, into tables of its own. See docs/reference/replay.md."""
