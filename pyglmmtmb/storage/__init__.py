"""Files: the saved format, the cache, and writing that never leaves half a file."""
