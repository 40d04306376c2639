"""Settings from the office: signing, fetching and judging them, and the record of revisions."""
