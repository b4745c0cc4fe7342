"""The quality models, one file or folder for each. `catalogue.py` lists them.

This module imports nothing: a plugin imports `vqstream.operators` while the catalogue is loading it.
"""
