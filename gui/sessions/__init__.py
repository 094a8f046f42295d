"""What the window has open: a campaign, or a recording."""
