"""The worker: Faust agents that feed the join and the sink."""
