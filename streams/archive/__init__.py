"""Topics as Avro container files: `DIR/<topic>/<topic id>/<partition>/<offset>.avro`. See docs/replay.md."""
