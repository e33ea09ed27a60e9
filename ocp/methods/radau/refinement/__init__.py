"""More elements where the error asks for them, until a simulation confirms the plan."""
