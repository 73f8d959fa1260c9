"""The node, its protocol and its scenario. It imports no other package of phimesh."""
