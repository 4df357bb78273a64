"""The archive of samples, and the corrections that it makes possible."""
