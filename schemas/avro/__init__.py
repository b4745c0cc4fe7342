"""The `.avsc` files."""
