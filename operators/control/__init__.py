"""Quality-driven control of an encoder."""
