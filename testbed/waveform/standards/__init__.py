"""The signals of broadcast and cellular standards."""
