"""What people and tools tell the hub: its folder, its settings, and the forms of heaters and programs."""
