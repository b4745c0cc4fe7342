"""A small chain made with real encoders, and measured through Kafka."""
