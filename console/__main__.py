"""Runs the command line as `python -m vqstream.console`."""

from .app import main

main()
