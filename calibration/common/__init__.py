"""What fitters of several families share."""
