"""Reduced-reference calibration in the manner of ITU-T J.244: shift, scale, valid region, gain and offset.

docs/calibration.md describes the method.
"""
