"""Events: runs of alarms, their causes, and what a user has said of them."""
