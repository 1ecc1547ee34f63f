"""What several commands share.

`source` reads the MODEL argument, `sampling` carries a run through, `result_report` words its result, and
`output` prints.
"""
