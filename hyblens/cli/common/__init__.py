"""What several commands share.

`source` reads the MODEL argument, `sampling` carries a run through, `result_report` words its result, and
`output` prints. `two_particle` has the options and the output of susceptibilities and G2.
"""
