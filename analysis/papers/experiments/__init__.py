"""One module a paper, each with `run(study)`, and what they share."""
