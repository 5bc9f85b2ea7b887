"""The shortcut: Riccati equations for one constraint. Its failure is never a verdict."""
