"""The sites as the method sees them: checked, encoded, and placed as points in one space."""
