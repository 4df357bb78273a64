"""This package estimates how long a part has left, from the trend of its life used."""
