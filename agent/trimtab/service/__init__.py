"""Joins the loop to a clock, a server, a journal and a solver process."""
