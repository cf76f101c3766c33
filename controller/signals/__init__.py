"""From samples to what a model reads: filters, envelopes, activation and features."""
