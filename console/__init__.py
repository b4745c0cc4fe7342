"""The command line. Its commands and flags are public; nothing here is meant for import."""
