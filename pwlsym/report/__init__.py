"""Results as text, JSON, pictures and documents."""
