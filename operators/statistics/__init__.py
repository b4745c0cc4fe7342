"""The statistics of viewer tests, and of how well a metric predicts them."""
