"""All reading and writing of files, with one module for each kind of file.

A reader reports a bad file as an `InputError` of one line, which begins with the file's path. skymax's HDF5,
XML and JSON outputs record how they were made (see `provenance`). "Format 1", "format 2" and so on are
versions of the layout of those outputs.
"""
