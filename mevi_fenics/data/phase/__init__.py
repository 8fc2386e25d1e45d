"""From MR phase images at several time offsets to the complex amplitude of a wave.

Images here have three axes of space, the last of which counts the slices, and then the offsets.
"""
