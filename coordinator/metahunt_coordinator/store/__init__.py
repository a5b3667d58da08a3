"""What the coordinator keeps: the database, and in memory its counts of requests."""
