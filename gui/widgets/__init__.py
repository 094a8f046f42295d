"""The parts that screens are made of, their look and their words."""
