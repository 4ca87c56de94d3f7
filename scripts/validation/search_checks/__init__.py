"""The parts of `scripts.validation.check_searches`.

Each part has `check(case, size)`, which measures some figures, and `marks(figures)`, which judges them.
"""
