"""What makes a published algorithm work on records, whose samples are not what the papers assume.

- `filters` turn a block into one slow, clean complex signal.
- `sliding` keeps each window clear of edges, gaps and the ends of the record.
- `confirmation` flags each frequency that a second, independent reading does not confirm.
- `estimator` joins them into base classes, to which a method adds only its algorithm.
"""
