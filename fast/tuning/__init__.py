"""How often to do what. The choices follow from a model of the costs and from counts, never from a clock.

Reading order: `parameters` (all the knobs), `costs`, `schedule` and `transformations` (the rates of moves and
measurements), `eta`, `warm_up`, `tempering`, `proxies` (for compressed bath matrices), `green` (the tuner of
the chain of G), `multiplets` (whether it must be tempered), `storage` (in a snapshot), `forecast`.
"""
