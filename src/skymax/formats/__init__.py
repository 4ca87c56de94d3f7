"""All reading and writing: one module for each kind of file."""
