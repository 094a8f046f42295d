"""What is worked out from a record: dates, phases, flags, one time axis, and whose data it is."""
