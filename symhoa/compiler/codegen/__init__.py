"""The third stage: differentiate the stable expressions, and write them out as NumPy code."""
