"""What a part has ahead of it, and views of how it got here."""
