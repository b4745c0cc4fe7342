"""Reduced-reference calibration in the manner of ITU-T J.244: shift, scale, valid region, gain and offset.

docs/reference/calibration.md describes the method.
"""
