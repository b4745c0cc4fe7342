"""Reading video with PyAV."""
