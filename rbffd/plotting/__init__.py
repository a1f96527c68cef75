"""Pictures, drawn with Matplotlib and without touching its global settings."""
