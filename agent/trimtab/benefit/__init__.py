"""What the plant gives now, against what it would give under the same conditions with no agent."""
