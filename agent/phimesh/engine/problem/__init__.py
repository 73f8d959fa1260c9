"""What a problem offers to nodes and to scoring, whichever application it comes from."""
