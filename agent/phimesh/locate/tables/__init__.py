"""Users' CSV files, as people and devices write them."""
