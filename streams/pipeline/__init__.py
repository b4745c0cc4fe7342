"""One partition of a log through the operators. The worker and replay share it."""
