"""Where this application joins in. `phimesh.engine.applications` lists the seams."""
