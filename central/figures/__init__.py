"""What is worked out from stored summaries."""
