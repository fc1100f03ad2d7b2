"""The SQLite record of everything that the agent saw, decided and wrote."""
