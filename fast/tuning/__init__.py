"""How often to do what. The choices follow from a model of the costs and from counts, never from a clock.

Reading order: `costs`, `schedule` (the rates of moves and measurements), `warm_up`, `worm_weights`,
`storage` (in a snapshot).
"""
