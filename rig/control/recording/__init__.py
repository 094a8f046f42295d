"""From readings to the journal: times, the current sensor's zero, charge counting and commits."""
