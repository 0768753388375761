"""Factor rotation: the criteria, the orthogonal and oblique geometries, and the search from many starts."""
