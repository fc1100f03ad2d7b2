"""The live page, the health checks and metrics, and the reports."""
