"""The join's first step: each node's records are put in order, timed, and held until they are decided."""
