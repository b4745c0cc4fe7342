"""`demo`: a three-node chain, made with real encoders and measured through Kafka."""
