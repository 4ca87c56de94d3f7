"""The HTML reports of a study and of a search, with their figures and tables.

`page` writes any report. `study_report` and `search_report` choose what goes into theirs, and
`study_comparison` sets studies side by side. The report only shows results that the stages have computed.
"""
