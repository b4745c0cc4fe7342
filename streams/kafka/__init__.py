"""Kafka through confluent-kafka: topics, reading and publishing."""
