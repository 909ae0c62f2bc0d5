"""The cache of programs: the recent ones in memory, and for the commands a folder on disk."""
