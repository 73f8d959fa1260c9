"""Local costs, and apart from them the truth that only scoring may see."""
