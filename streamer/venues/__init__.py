"""What all venues share, and then a folder for each. `table.py` lists them."""
