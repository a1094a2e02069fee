"""The test for a selection rule that the user writes."""
