"""The restoration loops. They never ask which back end they have."""
