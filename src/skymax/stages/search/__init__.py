"""A search of recorded strain, as steps that each hold only a part of it. `plan` lists them."""
