"""The database, its migrations and backups, and the tables that both services have."""
