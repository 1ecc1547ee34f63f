"""The tool that tells whether resampling is wrong for a model.

Read `checking` first. It does its `sampling`, measures the `bias` and collects its `findings`, which a
`report` shows as a `summary`, `report_text` and `report_plots`.
"""
