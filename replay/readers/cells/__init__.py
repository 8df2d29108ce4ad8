"""What columns and their cells mean."""
