"""What one notebook alone needs and a cell cannot hold. None of it is public."""
