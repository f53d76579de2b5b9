"""Signals: reading users' files, making synthetic ones, and turning samples into slots.

A file passes through `containers` (bytes or sheets), `encoding` and `layout` (a table of cells), `columns`
(which is which), `stamps` and `timeline` (time), and `units`. `reader` leads it through them.
"""
