"""What may leave: the policy, its rules and the ledger. They get counts and hashes, no rows."""
