"""The five papers' experiments, rerun: one module a paper, each printing its figures beside ours."""
