"""Candidates to proven bounds, from the problem's own data and with no method's code."""
