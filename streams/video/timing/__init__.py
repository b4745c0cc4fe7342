"""Each picture's frame rate, time and timecode."""
