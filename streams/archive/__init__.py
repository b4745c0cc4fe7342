"""Topics as Avro container files: `DIR/<topic>/<topic id>/<partition>/<offset>.avro`. See docs/reference/replay.md."""
