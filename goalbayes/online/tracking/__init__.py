"""A saved model followed row by row, and exported as matrices."""
