"""`compare`: two files through the same operators as a live link, with no broker."""
