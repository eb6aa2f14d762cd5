"""What users see of a run: the report, the live page and exported tables."""
