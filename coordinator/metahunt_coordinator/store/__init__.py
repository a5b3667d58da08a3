"""What the coordinator keeps: the database, and in memory its caches and counts of requests."""
