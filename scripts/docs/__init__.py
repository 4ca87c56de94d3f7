"""The measured figures in docs/results, and the docs' tables that are made from them.

Run these from the top of the checkout, as in `python -m scripts.docs.write_tables --help`.
"""
