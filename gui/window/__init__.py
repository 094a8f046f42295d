"""The main window, and what stands above every screen."""
