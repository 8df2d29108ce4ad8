"""The daemon's estimators as a library: labelled pandas objects go in, and come out."""
