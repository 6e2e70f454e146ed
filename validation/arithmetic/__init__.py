"""Published arithmetic: the package's functions, given printed inputs, give the printed outputs.

Where an input is the confidential records, a set is constructed that has the printed summaries
exactly. Getting those back is a round trip: it checks the calculation, and not the authors'
estimates.
"""
