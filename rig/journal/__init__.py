"""What a campaign stores: its folder, its journal and each cell's position."""
