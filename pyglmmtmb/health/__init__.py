"""`pg.doctor`, and the tiny fits by which it tries each engine."""
