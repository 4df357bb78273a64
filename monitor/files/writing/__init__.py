"""This package writes the files that Strainwatch makes for other programs."""
