"""Showing things to people and to other programs, whichever command asks.

`text_table` and `progress` write to the terminal, `plain_data` prepares JSON, `plots` draws curves, and
`drawings` draws models and diagrams.
"""
