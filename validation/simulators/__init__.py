"""Seeded simulators: one for each paper, beside its model and index, and some from no paper.

A paper's record counts and estimates are the published ones. Its module says what it had to assume.
"""
