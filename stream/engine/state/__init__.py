"""The conditions in force at a time, from events in any order."""
