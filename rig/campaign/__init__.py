"""The client that steers a campaign, the analyst, and the preview."""
