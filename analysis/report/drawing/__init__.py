"""The report's figures. Each is one column wide, which suits a paper and a phone alike."""
