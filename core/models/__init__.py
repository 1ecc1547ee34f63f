"""The impurity model as a user states it.

Reading order: `operators`, `interactions`, `model`, and `charges` for what a model conserves.
"""
