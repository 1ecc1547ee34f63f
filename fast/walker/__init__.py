"""The data of one Markov chain.

Reading order: `model_arrays`, `symmetries` and `worm_sectors` (the tables), `state` (what changes) and its
`allocation`, `configuration` (the lists of operators), `draws`, `proposal` (editing a copy), `snapshot`
(storing it).
"""
