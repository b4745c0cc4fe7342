"""Reads CSV tables of votes, scores, trial encodes and content classes, as people and spreadsheets save them.

`csv` splits cells and charset-normalizer tells non-Latin code pages apart. The rest is ours, as libraries guess wrong
in silence: sniffers take a title for the header or a decimal comma for the delimiter, encoding detectors misspell short
Western names, and Babel must be told a locale, which only a number's column reveals.
"""
