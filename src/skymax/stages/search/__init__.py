"""A search of recorded strain, cut into jobs that each hold only some of the data. Start at `steps`.

A *chunk* is 1,024 s of GPS time with one PSD, and a *batch* is the 8 chunks that one job takes. Both are
numbered on a grid that is fixed in GPS time: see `strain.chunks`.
"""
