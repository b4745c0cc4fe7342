"""Models and the join: computation with no Kafka, no files and no clock. Nothing here is public yet."""
