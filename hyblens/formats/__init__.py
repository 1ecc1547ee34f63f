"""Readers and writers for our model file and for the files of other programs."""
