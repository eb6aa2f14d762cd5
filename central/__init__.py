"""The coordinator: snapshots, state estimation and scheduled checks."""
