"""The public datasets' own layouts, and the other formats that we write."""
