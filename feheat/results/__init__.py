"""Fields, heat flows, the balance, the summary and their files."""
