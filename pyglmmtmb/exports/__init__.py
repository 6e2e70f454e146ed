"""An index in the forms that other programs read: one file for each."""
