"""The search over designs: the values of any settings and table cells, within ranges."""
