"""The schemes that are more than a range of shares."""
