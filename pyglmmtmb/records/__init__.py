"""A model's records: what each column holds, which rows are used, and their names in R."""
