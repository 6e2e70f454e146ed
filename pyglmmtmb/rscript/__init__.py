"""A fit for someone who works in R.

The model is rebuilt as steps of plain R, held as expression trees. `script` prints the steps, and
`objects` has the worker evaluate the same trees, so that no text of the user's is ever parsed.
"""
