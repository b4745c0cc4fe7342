"""Pictures on Kafka: publishing them, turning them into features, and fetching them again. See docs/frames.md."""
