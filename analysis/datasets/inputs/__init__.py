"""What every reader is given: the files, the options and the import under way."""
