"""This package corrects a part's record after the fact.

A request is queued (requests.py), becomes an edit of the part's plan (edits.py), and is applied
(apply.py) by recomputing the part from its archive (recomputation.py).
"""
