"""One wearer after another: their records, their prescriptions, and the day's visits."""
