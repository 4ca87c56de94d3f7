"""One function for each step of the workflow: a config and files in, files out.

The commands, the Python API and the scripts all call these. Each module imports only what its step needs.
"""
