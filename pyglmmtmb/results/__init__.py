"""`Fit`, and all that it gives: tables, a summary, covariances and predictions."""
