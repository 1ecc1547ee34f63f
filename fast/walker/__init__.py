"""The data of one Markov chain.

Reading order: `model_arrays` and `symmetries` (what never changes), `state` (what does), `configuration`
(editing the list of operators), `snapshot` (storing it).
"""
