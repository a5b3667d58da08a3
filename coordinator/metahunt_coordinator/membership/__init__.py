"""Who may take part: invites, sites and their keys, people's tokens, and access to analyses."""
