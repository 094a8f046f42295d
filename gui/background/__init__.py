"""Work off the window's thread: waits in threads, heavy jobs in processes."""
