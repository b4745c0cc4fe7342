"""Reads video with PyAV. `Source` is the way in: input/ -> decoder -> timing/ -> picture/."""
