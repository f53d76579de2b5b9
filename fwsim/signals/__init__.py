"""Signals: reading users' files, making synthetic ones, and turning samples into slots.

`reader` leads a file one way through five stages. Each is a folder, and hands one type to the next:

    unpack     a path       → Document   the bytes of one file, unpacked and decoded
    tabulate   a Document   → Table      its cells, in named columns
    choose     a Table      → Choice     the rows and columns that hold the signal
    parse      a Choice     → Track      a time and a value for each row
    assemble   all Tracks   → Signal     one run of valid samples, with its gaps counted

What the stages know about headers, units and the look of cells is in `heuristics`. Where a file leaves
something open, a stage raises a `Question`, and `reader` tries each answer to show what it would give.
"""
