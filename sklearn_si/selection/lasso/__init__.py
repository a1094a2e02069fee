"""The lasso and the elastic net along a line."""
