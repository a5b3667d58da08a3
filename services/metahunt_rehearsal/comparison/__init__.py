"""What federating costs, beside having all the rows in one place."""
