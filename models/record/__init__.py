"""The numerics of correcting a record: thinning and packing samples, editing them, carrying on."""
