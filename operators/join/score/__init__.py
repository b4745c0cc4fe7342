"""The join's last step: the models score the paired frames, and rows are made of them."""
