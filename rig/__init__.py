"""Running protocols on instruments."""
