"""Pictures outside their decoder: coded for Kafka, fetched again, or spooled. See docs/reference/frames.md."""
