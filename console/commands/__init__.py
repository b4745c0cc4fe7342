"""One module for each command. Each imports its heavy libraries itself, so that `--help` is quick."""
