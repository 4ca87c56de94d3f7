"""One function for each step of the workflow, which takes a config and some files, and writes files.

The commands, the Python API and the scripts all call these. `bank` makes banks, `study` measures what they
gain, and `search` searches recorded strain. Each module imports only what its step needs.
"""
