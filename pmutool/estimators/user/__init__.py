"""Users' own estimators: plain functions of windows, which run as the published methods do.

- `register` has the public call, and `method` makes an estimator of a function.
- `signature` finds how the function is called, and which of its keywords the user can set.
- `loading` finds a function in a file or through an entry point.
- `transfer` sends a function to a worker, and tells whether it has changed since an earlier run.
"""
