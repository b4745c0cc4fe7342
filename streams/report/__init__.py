"""A stretch of stored results, boiled down to what a report shows."""
