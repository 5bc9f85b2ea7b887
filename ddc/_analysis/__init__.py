"""What a law does to one known plant. It guides and informs, and proves nothing."""
