"""Reading events from JSON, CSV and workbook files."""
