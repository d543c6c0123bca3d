"""The polynomial algorithms, a file each."""
