"""What makes a published algorithm work on records, whose samples are not what the papers assume.

- `filters` turn a block into one slow, clean complex signal.
- `confirmation` flags each frequency that a second, independent reading does not confirm.
- `estimator` joins both into base classes, to which a method adds only its algorithm.
"""
