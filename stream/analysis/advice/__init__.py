"""Looking ahead and asking what if. Nothing here changes live state."""
