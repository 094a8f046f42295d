"""What the papers' methods and experiments share."""
