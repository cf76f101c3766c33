"""A session's folder: recording, opening, replaying and summarising it."""
