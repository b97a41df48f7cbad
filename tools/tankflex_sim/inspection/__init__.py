"""`tankflex inspect`: tells what kind of file a table is, reads it, and sums up what was read."""
