"""What the solvers and the analysis share: models, the local eigenbasis, results and error bars."""

__all__: list[str] = []
