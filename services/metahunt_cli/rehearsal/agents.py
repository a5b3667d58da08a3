"""Where 0.2.0 had these names."""

from metahunt_rehearsal.federation.agents import Member, run_agents

__all__ = ["Member", "run_agents"]
