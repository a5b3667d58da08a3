"""One table as a federation: a file and an agent for each site, and their coordinator."""
