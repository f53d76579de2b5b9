"""Signals: reading users' files, making synthetic ones, and turning samples into slots.

`reader` leads a file through four stages:

1. A `table` of cells: `containers`, `encoding`, `lines`, `separators`, `header` and `layout`.
2. A time and a value for each row (`tracks`): `columns` finds them, `times` and `numbers` read them,
   and `units` converts the values.
3. One `timeline` of all files, with local times resolved by `zones`.
4. A `signal`, without flaws and with its gaps counted, whose slots `kernels` computes.
"""
