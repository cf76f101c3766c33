"""Guards, supervisor, limiter and faults."""
