"""The join's second step: temporal alignment pairs a link's reference and processed frames."""
