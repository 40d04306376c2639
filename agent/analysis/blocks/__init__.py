"""Replays long files of intervals in blocks of many cycles, with numpy. The rows are those of the usual replay.

In a file of intervals, every line is a whole cycle, and plain Python spends over twenty times as long on it as it takes
to parse. Here, whatever depends on one cycle alone is worked out for a whole block at once. The health tests and the
learning of lengths are still the estimators' own objects, fed row by row.

The formulas that are restated for arrays take their constants from agent/estimation, and each names its original. A
change to one needs the same change here: tests/agent/analysis/blocks fails until the two give the same text.
"""
