"""Dynamic programming: values backward on a grid, and then a plan forward on exact states."""
