"""Reading the tables and edge lists of users."""
