"""Zones: a feeder cut into the parts that its agents own, and what they tell each other."""
