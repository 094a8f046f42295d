"""The campaign folder, its journal, the analyst and the client."""
