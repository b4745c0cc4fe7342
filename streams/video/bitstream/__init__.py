"""What FFmpeg does not pass on from the headers of coded pictures: their fields, and their timecode as it was sent."""
